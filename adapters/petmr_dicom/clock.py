"""The dates and times of a PET series, on one clock."""

import re
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Any

from .frames import Frame
from .values import first_value, text_of

_DAY = timedelta(days=1)
_STAMPS = ("DecayCorrectionDateTime", "FrameAcquisitionDateTime", "AcquisitionDateTime")


class Clock:
    """The scanner's local time. Anonymisers remove dates, so a time may have to borrow its day."""

    def __init__(self, frame: Frame, injection: Any) -> None:
        stated = (frame.value(key) for key in ("TimezoneOffsetFromUTC", *_STAMPS))
        self._zone = next((zone for zone in map(_zone, stated) if zone is not None), None)
        self._anchor = self._any_moment(frame, injection)

    def moment(self, value: Any) -> datetime | None:
        """Of DICOM's type DT, if it is stated to the minute at least."""
        text = text_of(value)
        found = combined(text[:8], re.split("[+-]", text[8:])[0])
        if found and self._zone is not None and (zone := _zone(text)) is not None:
            return found + self._zone - zone
        return found

    def cannot_place(self, value: Any) -> bool:
        """Whether it is in UTC, and the scanner's zone unknown. Any other zone is its own."""
        return self._zone is None and _zone(value) == timedelta(0)

    def event(self, frame: Frame, name: str) -> datetime | None:
        """From a pair of attributes, such as SeriesDate and SeriesTime."""
        hour = frame.value(f"{name}Time")
        if found := combined(frame.value(f"{name}Date"), hour):
            return found
        return None if (of_day := time_of(hour)) is None else nearest(of_day, self._anchor)

    def _any_moment(self, frame: Frame, injection: Any) -> datetime:
        hours = [frame.value(f"{name}Time") for name in ("Series", "Acquisition")]
        dates = [frame.value(f"{name}Date") for name in ("Series", "Acquisition")]
        whole = [*map(combined, dates, hours), *(self.moment(frame.value(k)) for k in _STAMPS)]
        if found := next(filter(None, whole), None):
            return found
        injected = self.moment(first_value([injection], "RadiopharmaceuticalStartDateTime"))
        began = injected or combined(frame.value("StudyDate"), frame.value("StudyTime") or "0100")
        near = began + timedelta(hours=11) if began else datetime.now()
        return nearest(next(filter(None, map(time_of, hours)), near.time()), near)


def time_of(value: Any) -> time | None:
    """Of DICOM's type TM, if it is stated to the minute at least."""
    if parts := re.fullmatch(r"(\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d*))?)?", text_of(value)):
        hour, minute, second, fraction = parts.groups("0")
        with suppress(ValueError):
            return time(int(hour), int(minute), int(second), int(fraction.ljust(6, "0")[:6]))
    return None


def nearest(of_day: time, near: datetime) -> datetime:
    moment = datetime.combine(near.date(), of_day)
    return moment + round((near - moment) / _DAY) * _DAY


def stamp(moment: datetime) -> tuple[str, str]:
    return f"{moment:%Y%m%d}", f"{moment:%H%M%S.%f}".removesuffix(".000000")


def event_attributes(frame: Frame, name: str, moment: datetime | None) -> dict[str, str | None]:
    """A pair such as SeriesDate and SeriesTime; spelt as the frame has it, if that is right."""
    keywords = (f"{name}Date", f"{name}Time")
    date, hour = (text_of(frame.value(keyword)) for keyword in keywords)
    if moment is None:
        return dict.fromkeys(keywords)
    is_right = combined(date, hour) == moment and re.fullmatch(r"\d{14}(\.\d{1,6})?", date + hour)
    return dict(zip(keywords, (date, hour) if is_right else stamp(moment), strict=True))


def combined(date: Any, hour: Any) -> datetime | None:
    digits, of_day = text_of(date).replace(".", ""), time_of(hour)
    if of_day is not None and re.fullmatch(r"[12]\d{7}", digits):
        with suppress(ValueError):
            return datetime.combine(datetime.strptime(digits, "%Y%m%d"), of_day)
    return None


def _zone(value: Any) -> timedelta | None:
    if parts := re.search(r"([+-])(\d\d)(\d\d)$", text_of(value)):
        return int(parts[1] + "1") * timedelta(hours=int(parts[2]), minutes=int(parts[3]))
    return None
