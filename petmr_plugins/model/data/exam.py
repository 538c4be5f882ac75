"""What a file says of the exam that it belongs to."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

from ...maths.grid import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Exam:
    """Whose data a file holds, when it was taken, and with which tracer.

    It can identify the patient, so it reaches DICOM output alone, and no record or report. A BIDS
    sidecar gets its scanner, tracer, dose and time of day.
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

    @classmethod
    def from_dicom(cls, dicom: Any) -> Self:
        """With the time and the weight of that pydicom header, where they can be read."""
        text, began, weight_kg = cls(dicom=dicom).text, None, 0.0
        for event in ("Study", "Series", "Acquisition"):  # the last that is stated counts
            # Seconds are optional, and old files have separators.
            date, time = (
                text(f"{event}Date").replace(".", ""),
                text(f"{event}Time").replace(":", ""),
            )
            if re.fullmatch(r"\d{8} \d{4}(\d\d)?", moment := f"{date} {time[:6]}"):
                with suppress(ValueError):
                    began = datetime.strptime(moment.ljust(15, "0"), "%Y%m%d %H%M%S")
        with suppress(ValueError):
            weight_kg = float(text("PatientWeight").replace(",", "."))
        return cls(dicom=dicom, began=began, weight_kg=weight_kg if 0 < weight_kg < 700 else None)

    def text(self, keyword: str) -> str:
        """An attribute of `dicom`; empty if there is none, or if it cannot be read."""
        # pydicom's complaints quote the value.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, OSError):
            return "" if self.dicom is None else str(self.dicom.get(keyword) or "").strip()
        return ""


@dataclass(frozen=True, eq=False)
class Offer:
    """A part of an exam that ``petmr init`` may put into a study file."""

    kind: Literal["list mode", "sinogram", "norm", "hardware", "k-space", "image", "other"]
    """An "image" is one that could be a guide or a patient's μ-map."""
    path: Path
    keys: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    """Those of its reader that it needs, such as a series."""
    name: str = field(default="", kw_only=True, repr=False)
    """Such as a series' description. It is shown, and never written."""
    summary: str = field(default="", kw_only=True)
    """This is written too, so it must not identify the patient."""
    fault: str = field(default="", kw_only=True)
    """Why it cannot be used, and the cure."""
    exam: Exam = field(default_factory=Exam, kw_only=True)
    grid: Grid | None = field(default=None, kw_only=True)
    """What it covers."""
    unit: str = field(default="", kw_only=True)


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
