"""The dose, the tracer and the times from which a viewer computes SUV."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import petmr_plugins as petmr

from .clock import combined, stamp
from .decay import mean_time_s
from .injection import weight_kg
from .modules import long_string
from .values import decimal

_MOST_HALF_LIVES = 30
_RADIONUCLIDES = {
    "C11": ("40565003", "^11^Carbon"),
    "N13": ("21576001", "^13^Nitrogen"),
    "O15": ("129504001", "^15^Oxygen"),
    "F18": ("77004003", "^18^Fluorine"),
    "Na22": ("71633006", "^22^Sodium"),
    "Cu64": ("3932008", "^64^Copper"),
    "Ga68": ("35337001", "^68^Gallium"),
    "Ge68": ("53315004", "^68^Germanium"),
    "Rb82": ("79197006", "^82^Rubidium"),
    "Zr89": ("63360001", "^89^Zirconium"),
    "Y90": ("14691008", "^90^Yttrium"),
    "I124": ("40937006", "^124^Iodine"),
}
"""SNOMED's codes, from DICOM's context group 4020."""


def dose_attributes(exam: petmr.Exam, scan: petmr.PetScan, template: Any) -> dict[str, Any]:
    """The series is dated at the start of the scan. If that is not known, the template's time or
    the present stands in for it, which leaves the time since the injection right."""
    found = _weight(exam, template)
    has_tracer = exam.injected_bq or scan.half_life_s or scan.uptake_s is not None
    if not (exam.began or has_tracer or scan.duration_s):
        return found
    began = exam.began or _stand_in(template, scan)
    if stated := petmr.Exam.from_dicom(exam.dicom).began:  # an anonymiser may have moved its day
        began += timedelta(days=round((stated - began) / timedelta(days=1)))
    if scan.half_life_s and (scan.uptake_s or 0) > _MOST_HALF_LIVES * scan.half_life_s:
        scan = replace(scan, uptake_s=None)  # that of an earlier exam, left in the header
    if exam.injected_bq and scan.uptake_s is None:
        petmr.warn("DICOM gets no dose, and so no SUV, for its time is not known. Set uptake_s.")
    found["SeriesDate"], found["SeriesTime"] = stamp(began)
    if exam.began or has_tracer:
        found["RadiopharmaceuticalInformationSequence"] = [_injection(exam, scan, began)]
    return found | counting_attributes(scan, began)


def counting_attributes(scan: petmr.PetScan, began: datetime) -> dict[str, Any]:
    """When an image was counted, in a series that is dated `began`."""
    found: dict[str, Any] = {}
    found["AcquisitionDate"], found["AcquisitionTime"] = _stamp(began, scan.start_s)
    if scan.duration_s:  # some viewers count back from it to the start
        offset_s = scan.start_s + mean_time_s(scan.duration_s, scan.half_life_s)
        found["FrameReferenceTime"] = round(1000 * offset_s)
        found["ActualFrameDuration"] = round(1000 * scan.duration_s)
    return found


def _weight(exam: petmr.Exam, template: Any) -> dict[str, Any]:
    notes: list[str] = []
    weight = exam.weight_kg or weight_kg(exam.text("PatientWeight"), notes)
    if not weight:
        lender = petmr.Exam(dicom=template)
        if len({exam.text("PatientID"), lender.text("PatientID")} - {""}) > 1:
            return {"PatientWeight": None}
        weight = weight_kg(lender.text("PatientWeight"), notes)
        if weight:
            notes.append("the SUV in DICOM rests on the template's weight. Set weight_kg.")
    for note in notes if exam.injected_bq else ():
        petmr.warn(note)
    return {"PatientWeight": decimal(weight)} if weight else {}


def _stand_in(template: Any, scan: petmr.PetScan) -> datetime:
    text, events = petmr.Exam(dicom=template).text, ("Series", "Acquisition", "Study")
    stated = (combined(text(f"{event}Date"), text(f"{event}Time")) for event in events)
    found = next(filter(None, stated), None)
    if found or scan.uptake_s is not None:  # these could pass for a record of the exam
        origin = "the template's time" if found else "the time of writing"
        petmr.warn(
            f"no header says when the scan began, so the times in DICOM count from {origin}. "
            "SUV is not affected, but take no time of day from them."
        )
    return found or datetime.now().replace(microsecond=0)


def _injection(exam: petmr.Exam, scan: petmr.PetScan, began: datetime) -> Any:
    from pydicom import Dataset

    item = Dataset()
    item.RadionuclideCodeSequence = []
    if known := _RADIONUCLIDES.get(re.sub(r"\W", "", exam.radionuclide).capitalize()):
        item.RadionuclideCodeSequence.append(code := Dataset())
        (code.CodeValue, code.CodeMeaning), code.CodingSchemeDesignator = known, "SCT"
    if exam.tracer:
        item.Radiopharmaceutical = long_string(exam.tracer)
    numbers = {
        "RadionuclideHalfLife": scan.half_life_s,
        "RadionuclidePositronFraction": scan.branching_fraction,
    }
    if scan.uptake_s is not None:  # a viewer would take a dose without its time as undecayed
        date, time = _stamp(began, -scan.uptake_s)
        item.RadiopharmaceuticalStartTime, item.RadiopharmaceuticalStartDateTime = time, date + time
        numbers["RadionuclideTotalDose"] = exam.injected_bq
    item.update({key: decimal(value) for key, value in numbers.items() if value})
    return item


def _stamp(began: datetime, delay_s: float) -> tuple[str, str]:
    return stamp(began + timedelta(seconds=delay_s))
