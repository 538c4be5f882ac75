"""The trajectory of radial scans that store none, from a stated scheme of angles."""

import re
from typing import TypeAlias

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .centres import line_numbers, sample_steps
from .protocol import Protocol
from .readouts import Readouts

Angles: TypeAlias = str | float | tuple[float, float]

SCHEMES = (
    '"golden", "tiny-golden-N" (such as "tiny-golden-7"), "even-180", "even-360", the increment '
    "in degrees, or [first angle, increment]"
)
_NAME = re.compile(r"golden|tiny-golden-([1-9]\d{0,2})|even-(180|360)")
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def checked_angles(value: object) -> object:
    if isinstance(value, str) and _NAME.fullmatch(name := value.lower()):
        return name
    pair = value if isinstance(value, list | tuple) else (0, value)
    is_finite = [type(n) is not bool and isinstance(n, int | float) and abs(n) < 1e6 for n in pair]
    if value is None or (is_finite == [True, True] and pair[1] % 180):
        return value
    raise ValueError(f"{value!r} gives no spread of spokes. Give {SCHEMES}")


def spoke_trajectory(
    readouts: Readouts,
    rows: list[Array],
    energy: Array,
    protocol: Protocol,
    angles: Angles | None,
    name: str,
) -> Array:
    """(readout, sample, 3), in cycles per reconstructed voxel, with kz = 0. Angles run from the
    readout axis towards the phase axis, and the line counter numbers the spokes."""
    if angles is None:
        raise InputError(
            "holds radial data, but not the angles of its spokes. Set spoke_angles to the "
            f"sequence's scheme: {SCHEMES}."
        )
    partitions, numbers = line_numbers(readouts).T
    if not np.ptp(numbers) or (protocol.recon.shape[0] > 1 and not np.ptp(partitions)):
        raise InputError(
            "its counters do not number the spokes and partitions of a stack of stars. Convert it "
            "to ISMRMRD with its trajectory."
        )
    fov_mm = _sampled_fov_mm(rows[0].shape[1], protocol, name)
    size = round(fov_mm / protocol.voxel_size_mm[2])
    radii = sample_steps(readouts, rows, energy, size, protocol, name) / fov_mm
    if np.abs(radii).max() * protocol.voxel_size_mm[1:].max() > 0.51:
        raise InputError(
            f"has spokes of {len(radii)} samples, which reach beyond its matrix. Convert it to "
            "ISMRMRD with its trajectory."
        )
    if not isinstance(angles, tuple):
        angles = (0, _increment(angles, int(numbers.max()) + 1))
        petmr.warn(
            f"{name}: the first spoke is taken to lie along the readout axis, and the others to "
            "turn towards the phase axis. Otherwise the image is rotated or mirrored. To confirm "
            f"it, set spoke_angles = [0, {angles[1]:.12g}]."
        )
    radians = np.radians(angles[0] + angles[1] * numbers)
    directions = np.stack([np.zeros(len(radians)), np.sin(radians), np.cos(radians)], axis=1)
    return directions[:, None] * radii[:, None] * protocol.voxel_size_mm


def _increment(scheme: str | float, count: int) -> float:
    """In degrees. The Nth golden angle is 180° / (φ + N − 1), and the usual one is the first."""
    if not isinstance(scheme, str):
        return scheme
    kind, _, number = scheme.rpartition("-")
    if kind == "even":
        return int(number) / count
    return 180 / (_GOLDEN_RATIO + (int(number) - 1 if kind else 0))


def _sampled_fov_mm(length: int, protocol: Protocol, name: str) -> float:
    """The inverse of the step between a spoke's samples."""
    encoded = protocol.encoded[0]
    if protocol.vendor != "siemens" or encoded.fov_mm[2] > 1.01 * protocol.recon.fov_mm[2]:
        return float(encoded.fov_mm[2])
    # Siemens' converter leaves the readout oversampling out of a radial header.
    if length <= encoded.shape[2]:
        petmr.warn(
            f"{name} has spokes of only {length} samples for a matrix of {encoded.shape[2]}. They "
            "are taken to be oversampled twofold, as Siemens' are. Check the object's size."
        )
    return 2 * float(encoded.fov_mm[2])
