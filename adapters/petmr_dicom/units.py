"""What stored values stand for, in each vendor's way of saying it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from .values import code_of, first_value, positive, private_value, text_of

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
    unit: str
    factor: float = 1.0
    """To that unit, from what the rescale or the mappings give."""
    mappings: tuple[Any, ...] = ()
    """Real-world ones, each for a range of the stored values. They replace the rescale."""
    suv_factor: float | None = None
    """From Bq/mL to SUV by body weight, where Philips states both."""


def scale_of(sources: list[Any], modality: str) -> Scale:
    plain = _plain(sources, modality)
    if modality != "PT":
        return plain
    if mapped := _mapped(sources):  # enhanced PET keeps its activity there
        return mapped
    # In a classic file they are an extra, and viewers follow the rescale.
    extra = _mapped(first_value(sources, "RealWorldValueMappingSequence") or ())
    return extra if extra and extra.unit and plain.unit not in (ACTIVITY, *SUV_TYPES) else plain


def _plain(sources: list[Any], modality: str) -> Scale:
    term = code_of(first_value(sources, "Units", "RescaleType")) or "HU" * (modality == "CT")
    if term == "GML":
        stated = code_of(first_value(sources, "SUVType")) or "BW"
        return Scale(next((unit for unit, kind in SUV_TYPES.items() if kind == stated), ""))
    if term == "CNTS":
        to_suv, to_bq = (positive(private_value(sources, *_PHILIPS, at)) for at in (0x00, 0x09))
        if to_bq:
            return Scale(ACTIVITY, to_bq, suv_factor=to_suv and to_suv / to_bq)
        if to_suv:
            return Scale(SUV_BY_WEIGHT, to_suv)
    return Scale(_BY_TERM.get(term, ""))


def _mapped(items: Iterable[Any]) -> Scale | None:
    by_code = defaultdict(list)
    for item in items:
        is_mapping = first_value([item], "RealWorldValueSlope", "RealWorldValueLUTData") is not None
        if is_mapping and (codes := item.get("MeasurementUnitsCodeSequence")):
            by_code[_spelling(first_value(codes[:1], "CodeValue", "LongCodeValue"))].append(item)
    for code, (unit, factor) in _BY_CODE.items():
        if code in by_code:
            return Scale(unit, factor, tuple(by_code[code]))
    return next((Scale("", mappings=tuple(each)) for each in by_code.values()), None)


def _spelling(value: Any) -> str:
    """That of `_BY_CODE`. Some put the kind of an SUV before its unit."""
    code = re.sub(r"^(\{suv.*\})(.+)", r"\2\1", text_of(value).lower()).replace("/cm3", "/ml")
    return code.partition("{")[0] if "bq/" in code else code
