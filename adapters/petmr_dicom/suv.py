"""All that a converted PET series needs for its SUV, restated in plain classic attributes."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from petmr_plugins import Image, InputError

from . import decay
from .catalogue import Volume
from .clock import Clock, event_attributes
from .decay import ROUNDING, Counting
from .frames import Frame
from .injection import Injection, classic_item, height_m, injection_of, item_of, weight_kg
from .units import ACTIVITY, PET_UNITS, SUV_BY_WEIGHT, SUV_TYPES
from .values import code_of, decimal, positive, words_of

_ENHANCED_CORRECTIONS = {
    "DecayCorrected": "DECY",
    "AttenuationCorrected": "ATTN",
    "ScatterCorrected": "SCAT",
    "DeadTimeCorrected": "DTIM",
    "GantryMotionCorrected": "MOTN",
    "PatientMotionCorrected": "PMOT",
    "CountLossNormalizationCorrected": "CLN",
    "RandomsCorrected": "RAN",
    "NonUniformRadialSamplingCorrected": "RADL",
    "SensitivityCalibrated": "DCAL",
    "DetectorNormalizationCorrection": "NORM",
}
_SAME_SUV = 0.005
_MOST_SHARE, _LEAST_BQ_PER_KG = 1.2, 2e4


@dataclass
class Kept:
    """None stands for an attribute that is to be empty."""

    series: dict[str, Any]
    slices: list[dict[str, Any]]
    """For each of the source's."""
    gains: list[float]
    """For each of the source's slices, a factor on its values that no attribute can hold."""
    notes: list[str]
    """Warnings. They hold no value of the header."""


@dataclass(frozen=True)
class _Times:
    correction: str
    start: datetime | None
    """The new series' time."""
    shown: list[datetime | None]
    """The moment whose activity each slice shows."""
    countings: list[Counting]
    injection: Injection
    is_stated: bool
    """Whether an attribute names the moment of the decay correction."""


def kept_of(source: Volume, image: Image) -> Kept:
    """`image` is the one that is written."""
    frame, notes = source.frames[0], list[str]()
    clock = Clock(frame, item_of(frame))
    times = _times(source, clock, notes)
    weight = weight_kg(frame.value("PatientWeight"), notes)
    gains, unit = [1.0] * len(source.frames), image.unit or frame.unit
    decays = gains
    if unit == frame.unit and (factors := _better_suv_factors(source, times, weight)):
        gains, unit = factors, SUV_BY_WEIGHT
        notes.append(
            "the PET series' weight, dose and times do not give the SUV that Philips' own factor "
            "does, so it is written as that SUV. For Bq/mL, convert it to NIfTI."
        )
    elif unit == ACTIVITY:
        _check_one_dose(source, clock, times)
        if _is_dose_too_small(image, times, weight):
            notes.append(
                "the PET series' dose is too small for its patient, or for the activity in its "
                "image, so its SUV is too high. Check the dose, its unit and its time."
            )
        gains = decays = _decay_gains(times)
        if set(gains) != {1}:
            notes.append(
                "the PET series' decay is corrected anew, to the start of its scan, as viewers "
                "expect. That changes its Bq/mL and keeps its SUV."
            )
    notes += _lacks(frame, unit, times, weight)
    series = _unit_attributes(frame, unit) | _build(frame, unit, weight)
    series |= {"DecayCorrection": times.correction, "CorrectedImage": _corrections(frame)}
    if code_of(frame.value("CountsSource")) == "TRANSMISSION":
        series["CountsSource"] = "TRANSMISSION"
    if times.start:
        series |= event_attributes(frame, "Series", times.start)
    if item_of(frame):
        item = classic_item(frame, times.injection, clock)
        if not times.start and times.correction != "ADMIN":
            item.pop("RadionuclideTotalDose", None)  # it would be decayed to the time of writing
        series["RadiopharmaceuticalInformationSequence"] = [item]
    slices = [
        _slice_attributes(each, counting, times, gain)
        for each, counting, gain in zip(source.frames, times.countings, decays, strict=True)
    ]
    blank = dict.fromkeys(keyword for each in slices for keyword in each)
    return Kept(series, [blank | each for each in slices], gains, notes)


def _times(source: Volume, clock: Clock, notes: list[str]) -> _Times:
    frame, count = source.frames[0], len(source.frames)
    half_life_s = positive(item_of(frame).get("RadionuclideHalfLife"))
    countings = [decay.counting_of(each, clock, half_life_s) for each in source.frames]
    begins = (decay.counting_of(each, clock, None).began for each in source.series_frames)
    first, series = min(filter(None, begins), default=None), clock.event(frame, "Series")
    if any(each.is_redated for each in countings):
        notes.append(
            "the PET series seems to run past midnight under one date, so its later slices are "
            "put on the next day. Check the SUV against the scanner's."
        )
    correction = decay.correction_of(frame, notes)
    stated = decay.stated_starts(source, clock, first, notes) if correction == "START" else None
    if stated:
        start: datetime | None = min(stated)
    elif correction == "START":
        start = decay.inferred_start(source, series, countings, first, notes)
    else:
        start = series or first
    injection = injection_of(frame, clock, first or start, notes)
    if correction == "START" and start and first and injection.moment:
        behind = decay.days_behind(start, first, injection.moment, notes)
        start, stated = start + behind, stated and [each + behind for each in stated]
    if stated and first and frame.value("DecayCorrected") and set(stated) == {injection.moment}:
        correction, start = "ADMIN", first
    if start and first and start > first + ROUNDING:  # viewers distrust such a time
        start = first
    shown: list[datetime | None] = list(stated) if stated else [start] * count
    if correction != "START":
        shown = [each.shown if correction == "NONE" else injection.moment for each in countings]
    return _Times(correction, start, shown, countings, injection, bool(stated))


def _better_suv_factors(source: Volume, times: _Times, weight: float | None) -> list[float] | None:
    """Philips' own, unless the standard's attributes give the same SUV."""
    factors = [factor for frame in source.frames if (factor := frame.scale.suv_factor)]
    if len(factors) < len(source.frames):
        return None
    for factor, moment in zip(factors, times.shown, strict=True):
        remaining = times.injection.remaining_bq(moment)
        if not (weight and remaining and abs(1000 * weight / remaining / factor - 1) < _SAME_SUV):
            return factors
    return None


def _check_one_dose(source: Volume, clock: Clock, times: _Times) -> None:
    facts = {
        (
            injection_of(frame, clock, times.start, []),
            weight_kg(frame.value("PatientWeight"), []),
            decay.correction_of(frame, []),
        )
        for frame in source.frames
    }
    if len(facts) > 1:
        raise InputError(
            "the PET slices differ in injection, weight or kind of decay correction, so one series "
            "cannot keep their SUV. Export each part on its own, or convert it to NIfTI."
        )


def _is_dose_too_small(image: Image, times: _Times, weight: float | None) -> bool:
    """As one in kBq or mCi is, whichever unit it is taken for."""
    dose_bq = times.injection.dose_bq or 0
    left_bq = max(times.injection.remaining_bq(moment) or dose_bq for moment in times.shown)
    total_bq = image.array.real.sum(dtype=float) * abs(np.linalg.det(image.grid.affine)) / 1000
    return bool(
        dose_bq and (total_bq > _MOST_SHARE * left_bq or dose_bq < _LEAST_BQ_PER_KG * (weight or 0))
    )


def _decay_gains(times: _Times) -> list[float]:
    """A classic series is corrected to one moment, which is not after its first counts."""
    gains, start, half_life_s = [], times.start, times.injection.half_life_s
    for moment in times.shown:
        if times.correction != "START" or not (moment and start) or moment - start <= ROUNDING:
            gains.append(1.0)
        elif half_life_s and (half_lives := (moment - start).total_seconds() / half_life_s) < 30:
            gains.append(2**half_lives)
        else:
            raise InputError(
                "the PET slices are corrected for decay to a later time than the start of their "
                "scan, and no half-life fits that. Correct the header, or convert it to NIfTI."
            )
    return gains


def _lacks(frame: Frame, unit: str, times: _Times, weight: float | None) -> list[str]:
    if unit in SUV_TYPES or unit == "1/cm":
        return []
    if unit != ACTIVITY:
        return [
            "the PET series is neither in Bq/mL nor in a known SUV, and states no factor to them, "
            "so it gives no SUV. Export it calibrated, and with its private attributes."
        ]
    needed: dict[str, Any] = {"PatientWeight": weight}
    needed["RadionuclideTotalDose"] = times.injection.dose_bq
    if times.correction != "ADMIN":
        needed["RadionuclideHalfLife"] = times.injection.half_life_s
        is_timed = item_of(frame).get("RadiopharmaceuticalStartTime") and not times.start
        needed["RadiopharmaceuticalStartTime"] = times.injection.moment or is_timed
        needed["AcquisitionTime"] = all(times.shown)
    if times.correction == "NONE":
        needed["ActualFrameDuration"] = all(each.duration_s for each in times.countings)
    missing = " and ".join(keyword for keyword, value in needed.items() if not value)
    cure = "Complete its header, and convert it again."
    return [f"the PET series lacks {missing}, so it gives no SUV. {cure}"] if missing else []


def _unit_attributes(frame: Frame, unit: str) -> dict[str, Any]:
    if unit in PET_UNITS:
        return {"Units": PET_UNITS[unit]} | (
            {"SUVType": SUV_TYPES[unit]} if unit in SUV_TYPES else {}
        )
    stated = {key: code_of(frame.value(key)) for key in ("Units", "SUVType") if not unit}
    return {key: code for key, code in stated.items() if code}


def _build(frame: Frame, unit: str, weight: float | None) -> dict[str, Any]:
    """A template's would give another SUV."""
    height, sex = height_m(frame.value("PatientSize")), code_of(frame.value("PatientSex"))
    found = {"PatientWeight": weight and decimal(weight), "PatientSize": height and decimal(height)}
    if sex in ("M", "F", "O"):
        return found | {"PatientSex": sex}
    return found | ({"PatientSex": None} if SUV_TYPES.get(unit, "BW") != "BW" else {})


def _corrections(frame: Frame) -> list[str]:
    stated = [code_of(word) for word in words_of(frame.value("CorrectedImage"))]
    return stated or [
        term for key, term in _ENHANCED_CORRECTIONS.items() if code_of(frame.value(key)) == "YES"
    ]


def _slice_attributes(
    frame: Frame, counting: Counting, times: _Times, gain: float
) -> dict[str, Any]:
    offset_s, start = counting.offset_s, times.start
    if start and counting.shown:
        # Some viewers count back from it, by the convention of the maker that the series names.
        is_misleading = times.correction == "START" and (
            (times.is_stated and not counting.fits(start))
            or (decay.is_from_ge(frame) and counting.fits(start))
        )
        if offset_s is None or is_misleading:
            offset_s = (counting.shown - start).total_seconds()
    found: dict[str, Any] = {
        **event_attributes(frame, "Acquisition", counting.began),
        "FrameReferenceTime": decimal(1000 * (offset_s or 0)),
        "ActualFrameDuration": counting.duration_s and round(1000 * counting.duration_s),
    }
    if calibration := positive(frame.value("DoseCalibrationFactor")):
        found["DoseCalibrationFactor"] = decimal(calibration)
    if times.correction != "NONE":
        stated = positive(frame.value("DecayFactor"))
        found["DecayFactor"] = decimal(stated * gain if stated else _decay_factor(counting, times))
    return found


def _decay_factor(counting: Counting, times: _Times) -> float:
    """The standard requires one, even where the times are not known."""
    moment = times.injection.moment if times.correction == "ADMIN" else times.start
    then, counted = (times.injection.remaining_bq(each) for each in (moment, counting.shown))
    return then / counted if then and counted else 1.0
