"""MR raw data."""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Array, shape_text
from ..errors import InputError
from ..fidelity.gaussian import check_samples
from ..grid import Grid
from ..pet.geometry import PatientPosition

TrajectoryUnit: TypeAlias = Literal["cycles/voxel", "cycles/fov", "radians/voxel"]

_EDGE = 0.51  # spirals and corrected spokes overshoot the edge of k-space a little
_LEAST_REACH = 0.1


@dataclass(frozen=True, eq=False)
class KSpace:
    """Samples of each coil's Fourier transform. The phase origin is voxel ``N // 2`` of `grid`."""

    samples: Array = field(repr=False)
    """(coil, ...), complex64; for raw data, (coil, readout, sample)."""
    trajectory: Array = field(repr=False)
    """(..., 3): (kz, ky, kx) of each sample, in cycles per voxel, from −0.5 to 0.5."""
    grid: Grid
    noise: Array | None = field(default=None, repr=False)
    """(coil, sample): noise alone, at the bandwidth of `samples`."""
    patient_position: PatientPosition | None = None

    def __post_init__(self) -> None:
        samples = np.ascontiguousarray(self.samples, np.complex64)
        trajectory = np.asarray(self.trajectory, np.float64)
        if samples.ndim < 2 or trajectory.shape != (*samples.shape[1:], 3):
            raise InputError(
                f"the k-space has shape {shape_text(samples.shape)} but the trajectory has "
                f"{shape_text(trajectory.shape)}. Give (coil, ...) and (..., 3)."
            )
        check_samples(samples, "the k-space")
        check_trajectory(trajectory)
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "trajectory", trajectory)
        if self.noise is not None:
            noise = np.asarray(self.noise, np.complex64)
            if noise.ndim != 2 or len(noise) != len(samples):
                raise InputError(
                    f"the noise scan has shape {shape_text(noise.shape)} but the k-space has "
                    f"{len(samples)} coils. Give noise as (coil, sample), from the same coils."
                )
            check_samples(noise, "the noise scan")
            object.__setattr__(self, "noise", noise)

    def __str__(self) -> str:
        from .sampling import lattice_axes

        on_lattice = lattice_axes(self.trajectory.reshape(-1, 3), self.grid.shape)
        dimensions = sum(size > 1 for size in self.grid.shape)
        kind = "Cartesian" if len(on_lattice) == 3 else "non-Cartesian"
        if on_lattice == (0,) and dimensions == 3:
            kind = "stack of non-Cartesian planes"
        coils, count = len(self.samples), self.samples[0].size
        return (
            f"{dimensions}D {kind}, {coils} coil{'s' if coils > 1 else ''}, {count:,} samples "
            f"({count / math.prod(self.grid.shape):.2f} a voxel)"
        )


def check_trajectory(trajectory: Array) -> None:
    reach = np.abs(trajectory).max()
    if not reach <= _EDGE:
        raise InputError(
            f"the trajectory reaches {reach:.4g} cycles per voxel, beyond the grid's 0.5. "
            "Check its unit (trajectory_unit) and the image's shape."
        )


def to_cycles_per_voxel(
    trajectory: Array, unit: TrajectoryUnit | None, shape: tuple[int, ...]
) -> Array:
    """A stored trajectory (..., 3) in our unit; `shape` is the matrix (z, y, x) that it refers to.

    File formats do not fix the unit. With `unit` None, only a trajectory that reaches about 0.5 is
    accepted, for then no other unit makes sense.
    """
    reach = np.abs(trajectory).max()
    if unit is None and not 0.3 <= reach <= _EDGE:
        raise InputError(
            f"the trajectory reaches {reach:.4g}, so its unit is unclear. Set trajectory_unit to "
            '"cycles/voxel" (up to 0.5), "radians/voxel" (up to π) or "cycles/fov" (up to N/2).'
        )
    divisors = {"cycles/fov": np.array(shape), "radians/voxel": 2 * np.pi}
    converted = trajectory / divisors.get(unit or "", 1.0)
    if np.abs(converted).max() < _LEAST_REACH:
        raise InputError(
            f"in {unit}, the trajectory covers only {2 * np.abs(converted).max():.1%} of the width "
            "of k-space. Check trajectory_unit and the image's shape."
        )
    return converted
