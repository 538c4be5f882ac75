"""What a header says about the encoding. All triples are (z, y, x): partition, phase, readout."""

import re
import warnings
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

EPI = "holds EPI data, which is not supported. Use another sequence."
MULTIBAND = "holds simultaneous multi-slice data, which is not supported. Use another sequence."
UNDESCRIBED = (
    "Its header does not describe its readouts, as with a Pulseq scan whose protocol and labels "
    "were not set. Sort them into an array, as the sequence played them, and give that as .npy "
    "with axes and voxel_size_mm."
)

Vendor = Literal["siemens", "ge", "philips"]
_VENDORS: dict[Vendor, str] = {
    "siemens": "siemens",
    "ge": r"ge(hc|ms)?(?![a-z])|general electric",
    "philips": "philips",
}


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
    is_radial: bool = False
    encoded: tuple[Space, ...]
    """That of the image, and then any that calibration lines refer to."""
    recon: Space
    centre_lines: tuple[int, int]
    """The partition and phase-encoding indices of k = 0."""
    calibration_mode: str | None = None
    patient_position: petmr.PatientPosition | None = None
    trajectory_unit: petmr.TrajectoryUnit | None = None
    """The standard has no field for it; our writer uses the trajectory's identifier."""
    vendor: Vendor | None = None
    is_3d: bool = False
    """By the matrix, or by a parameter of GE's converter, whose matrix may not show it."""
    is_ours: bool = False
    """From our writer, whose centres are exact."""
    noise_bandwidth: float = 1.0
    """The receiver filter's noise bandwidth, as a share of the sampling rate."""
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
    system = header.acquisitionSystemInformation
    maker = (_field(system, "systemVendor") or "").strip().lower()
    vendor = next((key for key, pattern in _VENDORS.items() if re.match(pattern, maker)), None)
    _agree_on_thickness(encoding.encodedSpace, encoding.reconSpace, vendor)
    encoded = tuple(_space(each.encodedSpace) for each in header.encoding)
    partition, phase = (
        _centre(_field(encoding, f"encodingLimits.kspace_encoding_step_{n}"), size, vendor)
        for n, size in zip((2, 1), encoded[0].shape, strict=False)
    )
    identifier = _field(encoding, "trajectoryDescription.identifier")
    table = _field(header, "measurementInformation.relativeTablePosition")
    position = _field(header, "measurementInformation.patientPosition.value")
    # These converters write such a position however the patient lay.
    if (vendor, position) in (("ge", "HFS"), ("ge", "HFP"), ("philips", "HFS")):
        position = None
    texts = [(p.name, p.value) for p in _field(header, "userParameters.userParameterString") or ()]
    frequency = _field(header, "experimentalConditions.H1resonanceFrequency_Hz")
    return Protocol(
        is_cartesian=trajectory == "cartesian",
        is_radial=trajectory in ("radial", "goldenangle"),
        encoded=encoded,
        recon=_space(encoding.reconSpace),
        centre_lines=(partition, phase),
        calibration_mode=_field(encoding, "parallelImaging.calibrationMode.value"),
        patient_position=known_position(position),
        trajectory_unit=identifier if identifier in get_args(petmr.TrajectoryUnit) else None,
        vendor=vendor,
        is_3d=bool(encoded[0].shape[0] > 1) or ("mrAcquisitionType", "3D") in texts,
        is_ours=system is None and frequency == 0,
        noise_bandwidth=float(_field(system, "relativeReceiverNoiseBandwidth") or 1),
        table_offset_mm=None if table is None else _zyx(table, float)[::-1],
        frame=_field(header, "measurementInformation.frameOfReferenceUID") or "",
        patient_id=_field(header, "subjectInformation.patientID") or "",
    )


def _agree_on_thickness(encoded: Any, recon: Any, vendor: Vendor | None) -> None:
    """A slice has one thickness. Siemens' converter adds to the encoded one any slice oversampling
    that the protocol remembers, and GE's has the spacing, or nothing, as the reconstructed one."""
    is_slice = encoded.matrixSize.z == recon.matrixSize.z == 1
    if (is_slice and vendor == "ge") or (
        (is_slice or vendor == "ge") and not recon.fieldOfView_mm.z
    ):
        recon.fieldOfView_mm.z = encoded.fieldOfView_mm.z
    elif is_slice:
        encoded.fieldOfView_mm.z = recon.fieldOfView_mm.z


def _centre(limits: Any, size: int, vendor: Vendor | None) -> int:
    if _field(limits, "center") is None:
        return int(size // 2)
    # Philips' lines run from -N/2 to N/2 - 1, and its converter rounds their middle down.
    if vendor == "philips" and limits.maximum == 2 * limits.center + 1:
        return int(limits.center + 1) % 2**16
    return int(limits.center) % 2**16


def _field(node: Any, path: str) -> Any:
    for name in path.split("."):
        node = getattr(node, name, None)
    return node


def _space(space: Any) -> Space:
    return Space(_zyx(space.matrixSize, int), _zyx(space.fieldOfView_mm, float))


def _zyx(triple: Any, kind: type) -> Array:
    return np.array([triple.z, triple.y, triple.x], kind)
