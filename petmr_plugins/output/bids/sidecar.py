"""The JSON file that PET-BIDS puts beside an image.

Time zero is the start of the scan, as in all other files of a result.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.errors import warn
from ...base.settings import for_channel
from ...model.data.dose import Dose
from ...model.data.exam import Exam
from ...model.data.scan import PetScan
from ...model.result import Result
from ...plugins.discovery import DISTRIBUTION
from ..frames import timings_of

UNKNOWN = "n/a"
_NO_DOSE = Dose(Exam(), PetScan(), "none")
_OF_THE_DOSE = {"injected_mbq": "InjectedRadioactivity", "uptake_s": "InjectionStart"}
_FILTER, _DEFAULT_FILTER_VOXELS = "filter_fwhm_mm", 2
"""The solvers' setting, and what a record's null stands for there."""


def pet_sidecar(result: Result, name: str) -> dict[str, Any]:
    """A required text that is not known is "n/a". Such a number is left out, with a warning."""
    dose, timings = result.doses.get(name, _NO_DOSE), timings_of(result, name)
    found = {
        "Manufacturer": dose.exam.text("Manufacturer") or UNKNOWN,
        "ManufacturersModelName": dose.exam.text("ManufacturerModelName") or UNKNOWN,
        "Units": (result.frames[name].unit if name in result.frames else result[name].unit)
        or UNKNOWN,
        **_tracer(dose),
        **_times(dose, timings),
        **_corrections(result, name, dose, timings),
        **_method(result, name),
    }
    if keys := [key for key in dose.lacks(weight=False) if key in _OF_THE_DOSE]:
        fields = [_OF_THE_DOSE[key] for key in keys]
        warn(f"the sidecar of {name} lacks {' and '.join(fields)}. Set {' and '.join(keys)}.")
        found |= dict.fromkeys(fields)
    return {key: value for key, value in found.items() if value is not None}


def lacking_keys(dose: Dose | None) -> list[str]:
    """Those of a study file that would supply the numbers without which a sidecar is invalid."""
    dose = dose or _NO_DOSE
    keys = [key for key in dose.lacks(weight=False) if key in _OF_THE_DOSE]
    return keys + ["duration_s"] * (dose.scan.duration_s is None)


def _tracer(dose: Dose) -> dict[str, Any]:
    exam = dose.exam
    return {
        "TracerName": exam.tracer or UNKNOWN,
        "TracerRadionuclide": re.sub(r"\W", "", exam.radionuclide) or UNKNOWN,
        "InjectedRadioactivity": exam.injected_bq and exam.injected_bq / 1e6,
        "InjectedRadioactivityUnits": "MBq",
        "InjectedMass": UNKNOWN,
        "InjectedMassUnits": UNKNOWN,
        "SpecificRadioactivity": UNKNOWN,
        "SpecificRadioactivityUnits": UNKNOWN,
        "ModeOfAdministration": UNKNOWN,
    }


def _times(dose: Dose, timings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    began, uptake_s = dose.exam.began, dose.scan.uptake_s
    injection_s = None if uptake_s is None else 0 - uptake_s
    decay_to = timings[0]["decay_to"]
    return {
        "TimeZero": f"{began:%H:%M:%S}" if began else "00:00:00",
        "ScanStart": 0,
        "InjectionStart": injection_s,
        "FrameTimesStart": _each(timings, "start_s"),
        "FrameDuration": _each(timings, "duration_s"),
        "ImageDecayCorrected": decay_to != "none",
        "ImageDecayCorrectionTime": injection_s if decay_to == "injection" else 0,
        "DecayCorrectionFactor": _each(timings, "decay_factor"),
    }


def _corrections(
    result: Result, name: str, dose: Dose, timings: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    made = result.record["channels"][name]["corrections"]
    is_list_mode = name in result.frames or "LISTMODE" in dose.exam.text("ImageType")
    found = {
        "AcquisitionMode": "list mode" if is_list_mode else UNKNOWN,
        "AttenuationCorrection": made.get("attenuation") or "none",
    }
    if name in result.frames and made.get("scatter"):
        # Of the counts that are no randoms. In a frame that has hardly any, noise decides that.
        shares = [each["scatter"] / max(each["prompts"] - each["randoms"], 1) for each in timings]
        found["ScatterFraction"] = (100 * np.clip(shares, 0, 1)).round(3).tolist()
    return found


def _method(result: Result, name: str) -> dict[str, Any]:
    settings = result.record["settings"]
    numbers = {
        f"{kind}.{key}": value
        for kind in ("solver", "prior")
        for key, given in settings[kind].items()
        if type(value := for_channel(given, name, None)) in (int, float) and key != _FILTER
    }
    return {
        "ReconMethodName": f"{settings['solver']['name']}, prior {settings['prior']['name']}",
        "ReconMethodImplementationVersion": software(result),
        "ReconMethodParameterLabels": list(numbers),
        "ReconMethodParameterUnits": ["mm" if key.endswith("_mm") else "none" for key in numbers],
        "ReconMethodParameterValues": list(numbers.values()),
        **_filter(result, name),
    }


def software(result: Result) -> str:
    return f"{DISTRIBUTION} {result.record['versions'][DISTRIBUTION]}"


def _filter(result: Result, name: str) -> dict[str, Any]:
    solver = result.record["settings"]["solver"]
    fwhm_mm = for_channel(solver.get(_FILTER, 0), name, None)
    if fwhm_mm is None:
        fwhm_mm = _DEFAULT_FILTER_VOXELS * float(result[name].grid.voxel_size_mm[1:].max())
    return {
        "ReconFilterType": "Gaussian" if fwhm_mm else "none",
        "ReconFilterSize": fwhm_mm or None,
    }


def _each(timings: Sequence[Mapping[str, Any]], key: str) -> list[float] | None:
    return None if timings[0][key] is None else [float(each[key]) for each in timings]
