"""What stored values stand for, in each vendor's way of saying it."""

from typing import Any, NamedTuple

from .values import code_of, first_value, number_of, positive, private_value, text_of

ACTIVITY, SUV_BY_WEIGHT, SUV_BY_AREA = "Bq/mL", "g/mL", "cm2/mL"
SUV_TYPES = {
    SUV_BY_WEIGHT: "BW",
    "g/mL{SUVlbm}": "LBM",
    "g/mL{SUVlbm(James128)}": "LBMJAMES128",
    "g/mL{SUVlbm(Janma)}": "LBMJANMA",
    "g/mL{SUVibw}": "IBW",
    SUV_BY_AREA: "BSA",
}
"""Each has a unit of its own, after DICOM's context group 85, so that none passes for another."""
PET_UNITS = {
    ACTIVITY: "BQML",
    **dict.fromkeys(SUV_TYPES, "GML"),
    SUV_BY_AREA: "CM2ML",
    "1/cm": "1CM",
    "counts": "CNTS",
    "counts/s": "CPS",
    "counts/mm/s": "PROPCPS",
}
_BY_TERM = {
    "BQML": ACTIVITY,
    "CM2ML": SUV_BY_AREA,
    "1CM": "1/cm",
    "CNTS": "counts",
    "CPS": "counts/s",
    "HU": "HU",
}
_BY_CODE = {
    "bq/ml": (ACTIVITY, 1.0),
    "kbq/ml": (ACTIVITY, 1e3),
    "mbq/ml": (ACTIVITY, 1e6),
    "g/ml{suvbw}": (SUV_BY_WEIGHT, 1.0),
    **{unit.lower(): (unit, 1.0) for unit in SUV_TYPES},
    "cm2/ml{suvbsa}": (SUV_BY_AREA, 1.0),
    "{counts}": ("counts", 1.0),
    "{counts}/s": ("counts/s", 1.0),
    "/cm": ("1/cm", 1.0),
    "1/cm": ("1/cm", 1.0),
}
"""With the factor to that unit; in the order of preference, where a frame has several mappings."""
_PHILIPS = (0x7053, "Philips PET Private Group")


class Scale(NamedTuple):
    slope: float
    intercept: float
    unit: str
    suv_factor: float | None = None
    """From Bq/mL to SUV by body weight, where Philips states both."""


def scale_of(sources: list[Any], modality: str, slope: float, intercept: float) -> Scale:
    """`slope` and `intercept` are those of the plain rescale."""
    term = code_of(first_value(sources, "Units", "RescaleType")) or "HU" * (modality == "CT")
    if modality == "PT" and (mapped := _mapped(sources)):
        return mapped
    if term == "GML":
        stated = code_of(first_value(sources, "SUVType")) or "BW"
        unit = next((unit for unit, kind in SUV_TYPES.items() if kind == stated), "")
        return Scale(slope, intercept, unit)
    if term == "CNTS":
        to_suv, to_bq = (positive(private_value(sources, *_PHILIPS, at)) for at in (0x00, 0x09))
        if to_bq:
            return Scale(slope * to_bq, intercept * to_bq, ACTIVITY, to_suv and to_suv / to_bq)
        if to_suv:
            return Scale(slope * to_suv, intercept * to_suv, SUV_BY_WEIGHT)
    return Scale(slope, intercept, _BY_TERM.get(term, ""))


def _mapped(sources: list[Any]) -> Scale | None:
    """Enhanced PET keeps its activity in mappings of its own, from the stored values."""
    by_code: dict[str, tuple[float, float]] = {}
    for item in sources:
        slope = number_of(item.get("RealWorldValueSlope"))
        if slope and (codes := item.get("MeasurementUnitsCodeSequence")):
            code = text_of(first_value(codes[:1], "CodeValue", "LongCodeValue")).lower()
            code = code.partition("{")[0] if "bq/" in code else code
            by_code.setdefault(code, (slope, number_of(item.get("RealWorldValueIntercept")) or 0))
    for code, (unit, factor) in _BY_CODE.items():
        if code in by_code:
            return Scale(by_code[code][0] * factor, by_code[code][1] * factor, unit)
    return next((Scale(*line, "") for line in by_code.values()), None)
