"""What a header says about the encoding. All triples are (z, y, x): partition, phase, readout."""

import warnings
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

EPI = "holds EPI data, which is not supported. Use another sequence."
MULTIBAND = "holds simultaneous multi-slice data, which is not supported. Use another sequence."


@dataclass(frozen=True)
class Space:
    shape: Array
    fov_mm: Array

    def __post_init__(self) -> None:
        if not ((self.shape > 0).all() and (self.fov_mm > 0).all() and self.fov_mm.max() < 1e6):
            raise InputError(
                "has a matrix size or field of view that is not a positive, finite number. "
                "Correct its header."
            )
        petmr.Grid.centred(tuple(self.shape), 1.0)  # refuses an absurd size


@dataclass(frozen=True, kw_only=True)
class Protocol:
    is_cartesian: bool
    encoded: tuple[Space, ...]
    """That of the image, and then any that calibration lines refer to."""
    recon: Space
    centre_lines: tuple[int, int]
    """The partition and phase-encoding indices of k = 0."""
    calibration_mode: str | None = None
    patient_position: petmr.PatientPosition | None = None
    trajectory_unit: petmr.TrajectoryUnit | None = None
    """The standard has no field for it; our writer uses the trajectory's identifier."""
    is_siemens: bool = False
    table_offset_mm: Array | None = None
    """The patient position of the isocentre, where the header gives it."""
    frame: str = ""
    patient_id: str = field(default="", repr=False)

    @property
    def voxel_size_mm(self) -> Array:
        return self.recon.fov_mm / self.recon.shape


def exam_of(patient_id: str) -> petmr.Exam:
    if not patient_id.strip("xX "):  # as Siemens' export anonymises
        return petmr.Exam()
    from pydicom import Dataset

    with warnings.catch_warnings(action="ignore"):  # they would quote it
        (dicom := Dataset()).PatientID = patient_id
    return petmr.Exam(dicom=dicom)


def known_position(text: object) -> petmr.PatientPosition | None:
    return next((each for each in get_args(petmr.PatientPosition) if each == text), None)


def parse_protocol(xml: bytes) -> Protocol:
    from ismrmrd import xsd

    try:
        with warnings.catch_warnings(action="ignore"):  # about values in fields that we never use
            return _protocol(xsd.CreateFromDocument(xml))
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        SyntaxError,
        AttributeError,
        LookupError,
        OverflowError,
    ) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"has an invalid XML header ({cause}). Convert the data again.") from None


def _protocol(header: Any) -> Protocol:
    encoding = header.encoding[0]
    trajectory = encoding.trajectory.value
    if trajectory == "epi" or "EPI" in str(_field(encoding, "trajectoryDescription.identifier")):
        raise InputError(EPI)
    if (_field(encoding, "parallelImaging.multiband.multiband_factor") or 1) > 1:
        raise InputError(MULTIBAND)
    encoded = tuple(_space(each.encodedSpace) for each in header.encoding)
    partition, phase = (
        int(size // 2 if centre is None else centre)
        for centre, size in zip(
            (_field(encoding, f"encodingLimits.kspace_encoding_step_{n}.center") for n in (2, 1)),
            encoded[0].shape,
            strict=False,
        )
    )
    identifier = _field(encoding, "trajectoryDescription.identifier")
    table = _field(header, "measurementInformation.relativeTablePosition")
    vendor = _field(header, "acquisitionSystemInformation.systemVendor") or ""
    return Protocol(
        is_cartesian=trajectory == "cartesian",
        encoded=encoded,
        recon=_space(encoding.reconSpace),
        centre_lines=(partition % 2**16, phase % 2**16),
        calibration_mode=_field(encoding, "parallelImaging.calibrationMode.value"),
        patient_position=known_position(
            _field(header, "measurementInformation.patientPosition.value")
        ),
        trajectory_unit=identifier if identifier in get_args(petmr.TrajectoryUnit) else None,
        is_siemens=vendor.lower().startswith("siemens"),
        table_offset_mm=None if table is None else _zyx(table, float)[::-1],
        frame=_field(header, "measurementInformation.frameOfReferenceUID") or "",
        patient_id=_field(header, "subjectInformation.patientID") or "",
    )


def _field(node: Any, path: str) -> Any:
    for name in path.split("."):
        node = getattr(node, name, None)
    return node


def _space(space: Any) -> Space:
    return Space(_zyx(space.matrixSize, int), _zyx(space.fieldOfView_mm, float))


def _zyx(triple: Any, kind: type) -> Array:
    return np.array([triple.z, triple.y, triple.x], kind)
