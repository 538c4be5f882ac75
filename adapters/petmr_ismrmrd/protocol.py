"""What the XML header says about the encoding."""

import warnings
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError


@dataclass(frozen=True)
class Protocol:
    """All triples are (z, y, x): partition, phase encoding, readout."""

    is_cartesian: bool
    encoded_shape: Array
    encoded_fov_mm: Array
    recon_shape: Array
    recon_fov_mm: Array
    centre_lines: tuple[int, int]
    """The partition and phase-encoding indices of k = 0."""
    patient_position: petmr.PatientPosition | None
    trajectory_unit: petmr.TrajectoryUnit | None
    """The standard has no field for it; our writer uses the trajectory's identifier."""

    @property
    def voxel_size_mm(self) -> Array:
        return self.recon_fov_mm / self.recon_shape


def parse_protocol(xml: bytes) -> Protocol:
    from ismrmrd import xsd

    try:
        with warnings.catch_warnings(action="ignore"):  # about values in fields that we never use
            header = xsd.CreateFromDocument(xml)
        encoding = header.encoding[0]
        spaces = [
            _zyx(getattr(space, part), kind)
            for space in (encoding.encodedSpace, encoding.reconSpace)
            for part, kind in (("matrixSize", int), ("fieldOfView_mm", float))
        ]
        trajectory = encoding.trajectory.value
    except (ValueError, TypeError, SyntaxError, AttributeError, IndexError) as error:
        raise InputError(f"has an invalid XML header ({error}). Convert the data again.") from None
    if not all(np.isfinite(space).all() and (space > 0).all() for space in spaces):
        raise InputError(
            "has a matrix size or field of view that is not positive. Correct its XML."
        )
    if trajectory == "epi":
        raise InputError("holds EPI data, which is not supported. Use another sequence.")
    mode = getattr(encoding.parallelImaging, "calibrationMode", None)
    if getattr(mode, "value", None) == "separate":
        raise InputError(
            "has a separate calibration scan, which is not supported. Use embedded calibration "
            "lines, or give the k-space and coil maps as arrays."
        )
    limits = encoding.encodingLimits
    partition, phase = (
        size // 2 if limit is None else int(limit.center)
        for limit, size in zip(
            (limits.kspace_encoding_step_2, limits.kspace_encoding_step_1), spaces[0], strict=False
        )
    )
    position = getattr(
        getattr(header.measurementInformation, "patientPosition", None), "value", None
    )
    identifier = getattr(encoding.trajectoryDescription, "identifier", None)
    return Protocol(
        trajectory == "cartesian",
        spaces[0],
        spaces[1],
        spaces[2],
        spaces[3],
        (partition, phase),
        position if position in get_args(petmr.PatientPosition) else None,
        identifier if identifier in get_args(petmr.TrajectoryUnit) else None,
    )


def _zyx(triple: Any, kind: type) -> Array:
    return np.array([kind(triple.z), kind(triple.y), kind(triple.x)])
