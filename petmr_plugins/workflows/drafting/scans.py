"""Which raw PET of a folder is meant."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from ...base.errors import InputError
from ...model.data.exam import Exam, Offer, are_two_patients, differ_in

RAW_PET = ("list mode", "sinogram")

_SAME_START_S = 120
_ZONE_STEP_S = 900
"""An export is timed by the local clock, and its unpacked header may not be."""


def choose_scan(offers: Sequence[Offer], number: int | None, folder: Path) -> Offer:
    """`number` counts all raw PET from 1, in the order of time."""
    raw = sorted((each for each in offers if each.kind in RAW_PET), key=_time_order)
    if not raw:
        raise InputError(
            "holds no list mode or sinogram of a Siemens mMR. Export the raw data too; for another "
            "scanner, write the study file by hand."
        )
    if number is not None and not 1 <= number <= len(raw):
        raise InputError(f"has no scan {number}. {_choices(raw, raw, folder)}")
    scans = _distinct(raw) if number is None else [raw[number - 1]]
    if len(scans) > 1:
        exams, beds = len(_exams(scans)), len({each.exam.bed_mm for each in scans} - {None})
        what = "exams" if exams > 1 else "bed positions" if beds == len(scans) else "PET scans"
        count = exams if exams > 1 else len(scans)
        raise InputError(f"holds {count} {what}. {_choices(scans, raw, folder)}")
    if (scan := scans[0]).fault:
        others = [each for each in raw if not each.fault]
        more = f"\nOr take another. {_choices(others, raw, folder)}" if others else ""
        raise InputError(f"{shown(scan, folder)}: {scan.fault}{more}")
    return scan


def is_same_scan(one: Offer, other: Offer) -> bool:
    """A scan can be there as list mode and as a sinogram, and each packed and unpacked."""
    a, b = one.exam, other.exam
    if not (a.began and b.began) or _are_two_exams(a, b) or a.bed_mm != b.bed_mm:
        return False
    gap_s = abs((a.began - b.began).total_seconds())
    if one.kind != other.kind:
        return gap_s < _SAME_START_S
    if a.dicom is None and b.dicom is None:  # nothing would tell a copy from another scan
        return False
    is_alike = gap_s % _ZONE_STEP_S == 0 and one.summary == other.summary
    return is_alike and not differ_in("SOPInstanceUID", a, b)


def shown(offer: Offer, folder: Path) -> str:
    """For the screen alone."""
    place = offer.path.parent if offer.name and offer.path.is_file() else offer.path
    path = "" if place == folder else str(place.relative_to(folder))
    return f"{offer.name} in {path}" if offer.name and path else offer.name or path


def _distinct(raw: Sequence[Offer]) -> list[Offer]:
    """The best file of each scan. A sinogram that cannot be read stands for no scan of its own,
    unless there is nothing else, for most are compressed."""
    usable = [each for each in raw if each.kind == "list mode" or not each.fault] or raw[:1]
    scans: list[Offer] = []
    for offer in sorted(usable, key=lambda o: (o.kind, bool(o.fault), o.exam.dicom is None)):
        if not any(is_same_scan(offer, each) for each in scans):
            scans.append(offer)
    return sorted(scans, key=_time_order)


def _time_order(offer: Offer) -> tuple[datetime, str, Path]:
    return offer.exam.began or datetime.max, offer.kind, offer.path


def _are_two_exams(one: Exam, other: Exam) -> bool:
    days = {each.began.date() for each in (one, other) if each.began}
    has_studies = one.text("StudyInstanceUID") and other.text("StudyInstanceUID")
    are_two_visits = differ_in("StudyInstanceUID", one, other) if has_studies else len(days) > 1
    return are_two_patients(one, other) or are_two_visits


def _exams(scans: Sequence[Offer]) -> list[Exam]:
    exams: list[Exam] = []
    for scan in scans:
        if all(_are_two_exams(scan.exam, each) for each in exams):
            exams.append(scan.exam)
    return exams


def _choices(listed: Sequence[Offer], raw: Sequence[Offer], folder: Path) -> str:
    exams, lines = _exams(listed), ["Choose with --scan:"]
    for scan in listed:
        exam = next(n for n, each in enumerate(exams, 1) if not _are_two_exams(scan.exam, each))
        facts = [
            f"exam {exam}" if len(exams) > 1 else "",
            f"{scan.exam.began:%Y-%m-%d %H:%M}" if scan.exam.began else "",
            scan.fault or f"{scan.kind}, {scan.summary}",
        ]
        lines.append(
            f"  --scan {raw.index(scan) + 1}  {shown(scan, folder)}: "
            + ", ".join(filter(None, facts))
        )
    return "\n".join(lines)
