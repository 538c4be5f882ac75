"""When each slice of a PET series was counted, and the moment to which its decay is corrected.

The rules are those of QIBA's vendor-neutral SUV guidance, as Vácha et al. set them out and extend
them in their manual for SUV computation (github.com/oncoray/suv_computation).
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

from .catalogue import Volume
from .clock import Clock, nearest
from .frames import Frame
from .values import code_of, number_of, positive, private_value, text_of, words_of

GE_PRIVATE = (0x0009, "GEMS_PETD_01")
ROUNDING = timedelta(seconds=2)
"""Times are often cut to the second."""
LEAD = timedelta(minutes=10)
"""By which a dynamic scan may start before its injection."""
_NEARLY_A_DAY = timedelta(hours=20)
_PRIVATE_STARTS = ((0x0071, "SIEMENS MED PT", 0x22), (*GE_PRIVATE, 0x0D))
_CHECK = "Check the SUV against the scanner's."


@dataclass(frozen=True)
class Counting:
    """Of one slice."""

    began: datetime | None
    duration_s: float | None
    offset_s: float | None
    """Its frame reference time, from the start of the series."""
    mean_s: float
    """When, after it began, the activity was at its mean."""
    is_redated: bool
    """Whether it began after midnight, and still bore the date of its series."""

    @property
    def shown(self) -> datetime | None:
        """The moment whose activity the slice shows, unless it is corrected."""
        return self.began and self.began + timedelta(seconds=self.mean_s)

    def fits(self, start: datetime) -> bool:
        """Whether the frame reference time, counted from `start`, falls within the counting."""
        if self.began is None or self.offset_s is None:
            return True
        into = start + timedelta(seconds=self.offset_s) - self.began
        is_past = self.duration_s and into > timedelta(seconds=self.duration_s) + ROUNDING
        return into >= -ROUNDING and not is_past


def counting_of(frame: Frame, clock: Clock, half_life_s: float | None) -> Counting:
    began = (
        clock.moment(frame.value("FrameAcquisitionDateTime"))
        or clock.event(frame, "Acquisition")
        or clock.moment(frame.value("AcquisitionDateTime"))
    )
    duration_ms = positive(frame.value("ActualFrameDuration", "FrameAcquisitionDuration"))
    duration_s = duration_ms / 1000 if duration_ms else positive(frame.value("AcquisitionDuration"))
    offset_ms, series = number_of(frame.value("FrameReferenceTime")), clock.event(frame, "Series")
    is_redated = False
    if began and series and began.date() == series.date() and series - began > _NEARLY_A_DAY:
        began, is_redated = began + timedelta(days=1), True
    offset_s = None if offset_ms is None else offset_ms / 1000
    return Counting(began, duration_s, offset_s, mean_time_s(duration_s, half_life_s), is_redated)


def mean_time_s(duration_s: float | None, half_life_s: float | None) -> float:
    """When, within a frame, the activity is at its mean (PS3.3 C.8.9.4.1.5)."""
    if not (duration_s and half_life_s):
        return (duration_s or 0) / 2
    decays = math.log(2) * duration_s / half_life_s
    return math.log(decays / -math.expm1(-decays)) / decays * duration_s


def correction_of(frame: Frame, notes: list[str]) -> str:
    """START, ADMIN or NONE."""
    if enhanced := {"YES": "START", "NO": "NONE"}.get(code_of(frame.value("DecayCorrected"))):
        return enhanced
    stated = code_of(frame.value("DecayCorrection"))
    is_listed = "DECY" in words_of(frame.value("CorrectedImage"))
    if stated not in ("START", "ADMIN", "NONE"):
        stated = "START" if is_listed else "NONE"
        notes.append(
            f"the PET series states no known DecayCorrection: {stated} is assumed. {_CHECK}"
        )
    elif stated == "NONE" and is_listed:
        notes.append(
            "the PET series lists decay among its corrections, but its DecayCorrection denies it. "
            f"Both are kept. {_CHECK}"
        )
    return stated


def is_from_ge(frame: Frame) -> bool:
    """GE's frame reference time marks the start of the counting, and others' its mean."""
    return bool(re.match(r"GE\b|GEMS", text_of(frame.value("Manufacturer")).upper()))


def stated_starts(
    volume: Volume, clock: Clock, first: datetime | None, notes: list[str]
) -> list[datetime] | None:
    """For each slice, the moment that an attribute names as that of its decay correction."""
    starts = [clock.moment(frame.value("DecayCorrectionDateTime")) for frame in volume.frames]
    series = clock.event(volume.frames[0], "Series")
    if not any(starts):
        starts = [_private_start(frame, clock, first or series) for frame in volume.frames]
        is_credible = series and not (first and series > first + ROUNDING)
        if series and is_credible and starts[0] and abs(starts[0] - series) > ROUNDING:
            notes.append(
                "the PET series' time differs from the vendor's private time of decay correction, "
                f"which is followed. {_CHECK}"
            )
    known = next(filter(None, starts), None)
    return [start or known for start in starts] if known else None


def _private_start(frame: Frame, clock: Clock, near: datetime | None) -> datetime | None:
    stated = (clock.moment(private_value(frame.sources, *tag)) for tag in _PRIVATE_STARTS)
    found = next(filter(None, stated), None)
    # An anonymiser that moves the dates passes over private ones.
    return nearest(found.time(), near) if found and near else found


def inferred_start(
    volume: Volume,
    series: datetime | None,
    countings: list[Counting],
    first: datetime | None,
    notes: list[str],
) -> datetime | None:
    """The series' time, unless later processing has replaced it. `first` is the first counting."""
    if first is None:
        return series
    if series and series <= first + ROUNDING:
        if series < first - ROUNDING and not all(each.fits(series) for each in countings):
            notes.append(
                "the PET series' time, which is taken for that of its decay correction, does not "
                f"fit its slices' frame reference times. {_CHECK}"
            )
        return series
    found = _counted_back(countings, first, is_ge=is_from_ge(volume.frames[0]))
    notes.append(
        "the PET series' time is missing or later than its scan, so its decay is taken as "
        f"corrected to {'the start that its frame times give' if found else 'its first slice'}. "
        + _CHECK
    )
    return found or first


def days_behind(
    start: datetime, first: datetime, injected: datetime, notes: list[str]
) -> timedelta:
    """By which midnight, or an anonymiser, has left the date of a decay correction behind."""
    if start >= min(injected - LEAD, first - ROUNDING):
        return timedelta(0)
    moved = nearest(start.time(), first)
    fits = injected - LEAD <= moved <= first + ROUNDING
    notes.append(
        "the PET series' time of decay correction lies before its injection"
        f"{', and is moved to the day of its scan' * fits}. {_CHECK}"
    )
    return (moved - start) * fits


def _counted_back(countings: list[Counting], first: datetime, *, is_ge: bool) -> datetime | None:
    candidates = []
    for is_at_mean in (not is_ge, is_ge):  # the vendor's own convention first
        starts = [
            each.began + timedelta(seconds=each.mean_s * is_at_mean - each.offset_s)
            for each in countings
            if each.began and each.offset_s is not None and (each.duration_s or not is_at_mean)
        ]
        if starts and max(starts) - min(starts) <= 2 * ROUNDING and min(starts) <= first + ROUNDING:
            candidates.append(min(starts))
    if any(abs(each - first) <= ROUNDING for each in candidates):
        return first
    return candidates[0] if candidates else None
