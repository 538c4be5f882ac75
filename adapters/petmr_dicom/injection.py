"""The injection and the patient's build that a PET series states, in the standard's units."""

import copy
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from .clock import Clock, nearest, stamp, time_of
from .decay import GE_PRIVATE, LEAD, ROUNDING
from .frames import Frame
from .values import decimal, number_of, positive, private_value

_LEAST_BQ, _MOST_ENHANCED_MBQ = 1e4, 1e5
_LEAST_GRAMS, _LEAST_CENTIMETRES = 1000, 3
_LONGEST_UPTAKE = timedelta(hours=6)
"""That is believed without a word, where the injection has no date."""
_MOST_HALF_LIVES = 10
_LONG_HALF_LIFE_S = 6 * 3600
"""Such tracers are scanned days after their injection."""


@dataclass(frozen=True)
class Injection:
    dose_bq: float | None
    moment: datetime | None
    half_life_s: float | None

    def remaining_bq(self, moment: datetime | None) -> float | None:
        if not (self.dose_bq and self.moment and self.half_life_s and moment):
            return None
        half_lives = (moment - self.moment).total_seconds() / self.half_life_s
        return self.dose_bq * 0.5**half_lives if abs(half_lives) < 100 else None


def item_of(frame: Frame) -> Any:
    """Of the tracer that the slice shows. An enhanced file may list several."""
    from pydicom import Dataset

    items = frame.value("RadiopharmaceuticalInformationSequence") or [Dataset()]
    used = frame.value("RadiopharmaceuticalAgentNumber")
    named = (item for item in items if used and item.get("RadiopharmaceuticalAgentNumber") == used)
    return next(named, items[0])


def _is_ambiguous(frame: Frame) -> bool:
    items = frame.value("RadiopharmaceuticalInformationSequence") or []
    is_named = frame.value("RadiopharmaceuticalAgentNumber") is not None
    return not is_named and any(item != items[0] for item in items)


def injection_of(frame: Frame, clock: Clock, scan: datetime | None, notes: list[str]) -> Injection:
    item = item_of(frame)
    if _is_ambiguous(frame):
        notes.append(
            "the PET series lists several injections and names none, so the first is kept. "
            "Check it against the record of the injection."
        )
    dose, half_life_s = (positive(item.get(f"Radionuclide{k}")) for k in ("TotalDose", "HalfLife"))
    # Classic PET has Bq (PS3.3 C.8.9.2) and enhanced PET has MBq (C.8.22.4), but both are mixed up.
    is_enhanced = frame.value("DecayCorrected") is not None
    if dose:
        is_mbq = dose < (_MOST_ENHANCED_MBQ if is_enhanced else _LEAST_BQ)
        if is_mbq != is_enhanced:
            notes.append(
                "the PET series' dose is impossible in the standard's unit, and is taken for "
                f"{'MBq' if is_mbq else 'Bq'}. Check it against the record of the injection."
            )
        dose *= 1e6 if is_mbq else 1
    return Injection(dose, _moment(frame, clock, scan, half_life_s, notes), half_life_s)


def _moment(
    frame: Frame, clock: Clock, scan: datetime | None, half_life_s: float | None, notes: list[str]
) -> datetime | None:
    item, check = item_of(frame), "Check it against the record of the injection."
    found = clock.moment(item.get("RadiopharmaceuticalStartDateTime"))
    of_day = time_of(item.get("RadiopharmaceuticalStartTime"))
    local = nearest(of_day, found) if found and of_day else None
    is_confirmed = found and local and abs(local - found) <= ROUNDING
    if found and not is_confirmed:
        if clock.cannot_place(item.get("RadiopharmaceuticalStartDateTime")):
            notes.append(
                "the PET series' injection is dated in UTC, and its scan in an unknown zone: "
                f"{'its local time is kept' if local else 'that is taken for UTC too'}. {check}"
            )
            found = local or found
        elif local:
            notes.append(
                f"the PET series has two times of injection: the dated one is kept. {check}"
            )
    if not found:
        found = clock.moment(private_value(frame.sources, *GE_PRIVATE, 0x3B))
        if found and of_day and abs(nearest(of_day, found) - found) > ROUNDING:
            found = None

    def is_possible(moment: datetime) -> bool:
        assert scan is not None
        is_gone = half_life_s and (scan - moment).total_seconds() > _MOST_HALF_LIVES * half_life_s
        return moment <= scan + LEAD and not is_gone

    of_day = found.time() if found else of_day
    if scan is None or of_day is None or (found and is_possible(found)):
        return found
    last = nearest(of_day, scan + LEAD - timedelta(hours=12))
    if not is_possible(last):
        notes.append(f"the PET series' time of injection does not fit its scan. {check}")
        return found or nearest(of_day, scan)
    is_overnight = last.date() < scan.date() and scan - last > _LONGEST_UPTAKE
    if found or is_overnight or (half_life_s or 0) > _LONG_HALF_LIFE_S:
        notes.append(
            "the PET series has no possible date of injection, which is taken to lie within a day "
            f"of the scan. {check}"
        )
    return last


def classic_item(frame: Frame, injection: Injection, clock: Clock) -> Any:
    """With the dose in Bq, and with both forms of its time, for viewers know one or the other."""
    item = copy.deepcopy(item_of(frame))
    item.pop("RadiopharmaceuticalAgentNumber", None)
    item.setdefault("RadionuclideCodeSequence", [])

    def restate(keyword: str, value: str | None, *, is_right: bool) -> None:
        if not is_right or value is None:
            item.pop(keyword, None)  # its type may be wrong too
            item.update({keyword: value} if value else {})

    for name, value in (("TotalDose", injection.dose_bq), ("HalfLife", injection.half_life_s)):
        stated = item.get(key := f"Radionuclide{name}")
        restate(key, decimal(value) if value else None, is_right=stated == value)
    if moment := injection.moment:
        date, hour = stamp(moment)
        stated = item.get(key := "RadiopharmaceuticalStartTime")
        restate(key, hour, is_right=time_of(stated) == moment.time() and ":" not in str(stated))
        stated = str(item.get(key := "RadiopharmaceuticalStartDateTime"))
        is_local = stated.replace(".", "").isdigit()
        restate(key, date + hour, is_right=is_local and clock.moment(stated) == moment)
    return item


def weight_kg(value: Any, notes: list[str]) -> float | None:
    if (weight := positive(value)) and weight >= _LEAST_GRAMS:
        notes.append("the patient's weight is impossible in kg, and is taken for grams. Check it.")
        return weight / 1000
    return weight


def height_m(value: Any) -> float | None:
    height = number_of(value) or 0
    return height / 100 if height > _LEAST_CENTIMETRES else positive(height)
