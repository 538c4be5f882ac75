"""What a file says of the exam that it belongs to."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True, eq=False)
class Exam:
    """Whose data a file holds, when it was taken, and with which tracer.

    It can identify the patient, so it reaches DICOM output alone, and no record or report.
    """

    dicom: Any = field(default=None, repr=False)
    """The file's pydicom header, if it has one."""
    began: datetime | None = field(default=None, repr=False)
    """The start of the scan, by the scanner's clock."""
    bed_mm: float | None = None
    """The horizontal position of the bed."""
    weight_kg: float | None = field(default=None, repr=False)
    """The patient's."""
    injected_bq: float | None = None
    """At the time of the injection."""
    radionuclide: str = ""
    """As in "F-18"."""
    tracer: str = ""
    """As in "FDG"."""

    def text(self, keyword: str) -> str:
        """An attribute of `dicom`; empty if there is none."""
        return "" if self.dicom is None else str(self.dicom.get(keyword) or "").strip()


def differ_in(keyword: str, one: Exam, other: Exam) -> bool:
    """Only what both state can differ."""
    values = {each.text(keyword).casefold() for each in (one, other)}
    return len(values) == 2 and "" not in values


def are_two_patients(one: Exam, other: Exam) -> bool:
    """By their IDs. Names are spelt in many ways, so they decide only where an ID is missing."""
    has_ids = one.text("PatientID") and other.text("PatientID")
    return differ_in("PatientID" if has_ids else "PatientName", one, other)


def are_two_scanners(one: Exam, other: Exam) -> bool:
    return differ_in("DeviceSerialNumber", one, other)
