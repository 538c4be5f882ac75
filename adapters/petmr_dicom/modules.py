"""The attributes that all slices of a new series share, by the modules of DICOM PS3.3."""

import copy
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from importlib import metadata
from typing import Any

from petmr_plugins import InputError

from .frames import MU_MAP_UNIT
from .units import PET_UNITS, SUV_TYPES

_NOTICE = "Made by petmr-plugins: research software, not a medical device. Not for diagnosis."
_REQUIRED_OF_PATIENT = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    "PositionReferenceIndicator",
)
_OPTIONAL_OF_PATIENT = (
    *("IssuerOfPatientID", "PatientAge", "PatientSize", "PatientWeight", "StudyDescription"),
    "StudyInstanceUID",
)
_LINKS = ("PatientName", "PatientID", "StudyInstanceUID")
_OF_THE_SEQUENCE = (
    "MRAcquisitionType",
    "EchoTime",
    "RepetitionTime",
    "FlipAngle",
    "MagneticFieldStrength",
)
_CORRECTIONS = {
    "decay": "DECY",
    "attenuation": "ATTN",
    "scatter": "SCAT",
    "randoms": "RAN",
    "calibration": "DCAL",
    "norm": "NORM",
    "dead time": "DTIM",
    "motion": "PMOT",
}
_DECAY_REFERENCES = {"scan start": "START", "injection": "ADMIN"}
_MOST_IMAGES = 2**16 - 1


def check_timing(timing: Mapping[str, Any]) -> None:
    decay_to = timing.get("decay_to", "none")
    if decay_to != "none" and not (decay_to in _DECAY_REFERENCES and "decay_factor" in timing):
        raise InputError(
            'timing needs decay_to = "none", or else "scan start" or "injection" with a '
            "decay_factor. Give it as Channel.timing has it."
        )


def series_attributes(template: Any, modality: str, description: str) -> Any:
    """A derived series in the patient and study of `template`; without one, in new ones."""
    from pydicom import Dataset, uid

    now, dataset = datetime.now(), Dataset()
    dataset.update(
        {
            **dict.fromkeys((*_REQUIRED_OF_PATIENT, "Laterality")),
            "SpecificCharacterSet": "ISO_IR 192",
            "SOPClassUID": uid.MRImageStorage
            if modality == "MR"
            else uid.PositronEmissionTomographyImageStorage,
            "StudyInstanceUID": uid.generate_uid(None),
            "SeriesInstanceUID": uid.generate_uid(None),
            "Modality": modality,
            # A viewer tells series apart by number, and scanners use the low ones.
            "SeriesNumber": 9000 + int(uid.generate_uid(None)[-3:]),
            "SeriesDescription": long_string(description),
            "DerivationDescription": _NOTICE,
            "ImageComments": _NOTICE,
            "Manufacturer": "petmr-plugins",
            "SoftwareVersions": metadata.version("petmr-plugins"),
            **{f"{event}Date": f"{now:%Y%m%d}" for event in ("Series", "Content")},
            **{f"{event}Time": f"{now:%H%M%S}" for event in ("Series", "Content")},
        }
    )
    if template is None:
        dataset.update({"PatientName": "Unknown^", "PatientID": f"petmr-{now:%Y%m%d-%H%M%S}"})
        dataset.update(
            {"StudyDate": dataset.SeriesDate, "StudyTime": dataset.SeriesTime, "StudyID": "1"}
        )
    else:
        _copy(template, dataset, (*_REQUIRED_OF_PATIENT, *_OPTIONAL_OF_PATIENT))
    return dataset


def long_string(text: str) -> str:
    """As DICOM's type LO can hold it: in 64 bytes, and with no backslash."""
    return text.replace("\\", "/").encode()[:64].decode(errors="ignore")


def set_frame(dataset: Any, frame: str, *, is_from_dicom: bool) -> None:
    """That frame of reference, or a new one if it is not known. Another series' is kept with its
    mistakes, for it links the two."""
    from pydicom import DataElement, config, uid

    is_kept = frame and (is_from_dicom or re.fullmatch(r"[0-9.]{1,64}", frame))
    value, key = frame if is_kept else uid.generate_uid(None), "FrameOfReferenceUID"
    dataset[key] = DataElement(key, "UI", value, validation_mode=config.IGNORE)


def keeps_unit(modality: str, unit: str) -> bool:
    """A relative one is no loss."""
    return unit in ("", "a.u.", "counts/mm", *(PET_UNITS if modality == "PT" else [MU_MAP_UNIT]))


def mr_attributes(template: Any, unit: str) -> dict[str, Any]:
    return {
        "ImageType": ["DERIVED", "SECONDARY", "OTHER", *["UMAP"] * (unit == MU_MAP_UNIT)],
        "ScanningSequence": "RM",
        "SequenceVariant": "NONE",
        "PatientPosition": None if template is None else template.get("PatientPosition"),
        **dict.fromkeys(
            ("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength")
        ),
    }


def pet_attributes(
    slices: int, unit: str, corrections: Iterable[str], timing: Mapping[str, Any]
) -> dict[str, Any]:
    duration_s, start_s = timing.get("duration_s"), timing.get("start_s", 0)
    attributes = {
        "ImageType": ["DERIVED", "PRIMARY"],  # the PET module allows no other second value
        "SeriesType": ["STATIC", "IMAGE"],
        "CountsSource": "EMISSION",
        "Units": PET_UNITS.get(unit, "PROPCNTS"),
        "NumberOfSlices": slices,
        "CorrectedImage": [_CORRECTIONS[name] for name in corrections if name in _CORRECTIONS],
        "DecayCorrection": _DECAY_REFERENCES.get(timing.get("decay_to", ""), "NONE"),
        "FrameReferenceTime": round(1000 * (start_s + (duration_s or 0) / 2)),
        "ActualFrameDuration": None if duration_s is None else round(1000 * duration_s),
        **dict.fromkeys(("CollimatorType", "AcquisitionDate", "AcquisitionTime")),
        "RadiopharmaceuticalInformationSequence": [],
        "PatientOrientationCodeSequence": [],
        "PatientGantryRelationshipCodeSequence": [],
    }
    if unit in SUV_TYPES:
        attributes["SUVType"] = SUV_TYPES[unit]
    return attributes | decay_attributes(timing)


def decay_attributes(timing: Mapping[str, Any]) -> dict[str, Any]:
    is_corrected = timing.get("decay_to") in _DECAY_REFERENCES
    return {"DecayFactor": f"{timing['decay_factor']:.8g}"} if is_corrected else {}


def dynamic_attributes(frames: int, slices: int) -> dict[str, Any]:
    if frames * slices > _MOST_IMAGES:
        raise InputError(
            f"a DICOM series numbers up to {_MOST_IMAGES:,} images, and {frames} frames of "
            f"{slices} slices are more. Use fewer frames, or write NIfTI."
        )
    return {"SeriesType": ["DYNAMIC", "IMAGE"], "NumberOfTimeSlices": frames}


def copy_sequence(source: Any, dataset: Any) -> None:
    """For an MR image of the source's own scan."""
    _copy(source, dataset, _OF_THE_SEQUENCE)


def restate(dataset: Any, attributes: Mapping[str, Any]) -> None:
    """Unlike an update, it does not keep the types of the attributes that it replaces."""
    for keyword in attributes:
        dataset.pop(keyword, None)
    dataset.update(attributes)


def _copy(template: Any, dataset: Any, keywords: Iterable[str]) -> None:
    from pydicom import DataElement, config

    for keyword in keywords:
        if keyword in template and not (element := template[keyword]).is_empty:
            # As text, a name is encoded again in our character set.
            value = str(element.value) if element.VR == "PN" else copy.deepcopy(element.value)
            # The template's own mistakes are left out, except in what links the two series.
            mode = config.IGNORE if keyword in _LINKS else config.RAISE
            with suppress(ValueError, OverflowError):
                dataset[keyword] = DataElement(element.tag, element.VR, value, validation_mode=mode)
