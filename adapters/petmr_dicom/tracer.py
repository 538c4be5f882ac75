"""The dose, the tracer and the times from which a viewer computes SUV."""

import re
from datetime import datetime, timedelta
from typing import Any

import petmr_plugins as petmr

from .modules import long_string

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


def dose_attributes(exam: petmr.Exam, scan: petmr.PetScan) -> dict[str, Any]:
    """The series is dated at the start of the scan. If that is not known, today stands in for it,
    which leaves the time since the injection right."""
    found: dict[str, Any] = {"PatientWeight": _decimal(exam.weight_kg)} if exam.weight_kg else {}
    if not (exam.began or exam.injected_bq):
        return found
    began = exam.began or datetime.now().replace(microsecond=0)
    if stated := petmr.Exam.from_dicom(exam.dicom).began:  # an anonymiser may have moved its day
        began += timedelta(days=round((stated - began) / timedelta(days=1)))
    if exam.injected_bq and scan.uptake_s is None:
        petmr.warn("DICOM gets no dose, and so no SUV, for its time is not known. Set uptake_s.")
    for event, delay_s in (("Series", 0), ("Acquisition", scan.start_s)):
        found[f"{event}Date"], found[f"{event}Time"] = _stamp(began, delay_s)
    return found | {"RadiopharmaceuticalInformationSequence": [_injection(exam, scan, began)]}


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
    item.update({key: _decimal(value) for key, value in numbers.items() if value})
    return item


def _stamp(began: datetime, delay_s: float) -> tuple[str, str]:
    moment = began + timedelta(seconds=delay_s)
    return f"{moment:%Y%m%d}", f"{moment:%H%M%S.%f}".removesuffix(".000000")


def _decimal(value: float) -> str:
    return f"{value:.10g}"
