"""MR raw data."""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, check_samples, shape_text
from ...base.errors import InputError, warn
from ...base.limits import check_size
from ...maths.grid import Grid
from .geometry import PatientPosition

TrajectoryUnit: TypeAlias = Literal[
    "cycles/voxel", "cycles/fov", "radians/voxel", "cycles/m", "radians/m", "edge"
]

EDGE = 0.51  # spirals and corrected spokes overshoot the edge of k-space a little
_LEAST_REACH = 0.1
_MOST_COIL_VOXELS = 2**31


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
    slices: Array | None = field(default=None, repr=False, kw_only=True)
    """For slices that were excited one by one: each readout's z index. kz is then 0."""
    calibration: "KSpace | None" = field(default=None, repr=False, kw_only=True)
    """A separate scan of the centre of k-space, on the same grid, for the coil maps alone."""
    table_mm: tuple[float, ...] | None = field(default=None, kw_only=True)
    """Where the table stood [left, posterior, superior], if `grid` does not account for it."""

    def __post_init__(self) -> None:
        samples = np.ascontiguousarray(self.samples, np.complex64)
        trajectory = np.asarray(self.trajectory, np.float64)
        if samples.ndim < 2 or trajectory.shape != (*samples.shape[1:], 3):
            raise InputError(
                f"the k-space has shape {shape_text(samples.shape)} but the trajectory has "
                f"{shape_text(trajectory.shape)}. Give (coil, ...) and (..., 3)."
            )
        check_size("the coil maps", (len(samples), *self.grid.shape), _MOST_COIL_VOXELS)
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
        if self.slices is not None:
            self._check_slices(np.asarray(self.slices))
        if (other := self.calibration) and (
            (len(other.samples), other.grid.shape, other.slices is None)
            != (len(samples), self.grid.shape, self.slices is None)
        ):
            raise InputError(
                "the calibration scan has other coils or slices than the k-space. Use its own."
            )

    def _check_slices(self, slices: Array) -> None:
        depth = self.grid.shape[0]
        if slices.shape != self.samples.shape[1:2] or self.trajectory[..., 0].any():
            raise InputError(
                "slices needs an index for each readout, and a trajectory with kz = 0."
            )
        if not np.array_equal(np.unique(slices), np.arange(depth)):
            raise InputError(f"not each of the {depth} slices has readouts. Choose one that does.")
        object.__setattr__(self, "slices", slices)

    def __str__(self) -> str:
        from .sampling import lattice_axes

        on_lattice = lattice_axes(self.trajectory.reshape(-1, 3), self.grid.shape)
        dimensions = sum(size > 1 for size in self.grid.shape)
        kind = "Cartesian" if len(on_lattice) == 3 else "non-Cartesian"
        if self.slices is not None:
            dimensions, kind = 2, f"{kind}, {self.grid.shape[0]} slices"
        elif on_lattice == (0,) and dimensions == 3:
            kind = "stack of non-Cartesian planes"
        coils, count = len(self.samples), self.samples[0].size
        return (
            f"{dimensions}D {kind}, {coils} coil{'s' if coils > 1 else ''}, {count:,} samples "
            f"({count / math.prod(self.grid.shape):.2f} a voxel)"
        )


def check_trajectory(trajectory: Array) -> None:
    reach = np.abs(trajectory).max()
    if not reach <= EDGE:
        raise InputError(
            f"the trajectory reaches {reach:.4g} cycles per voxel, beyond the grid's 0.5. "
            "Check its unit (trajectory_unit) and the image's shape."
        )


def to_cycles_per_voxel(
    trajectory: Array,
    unit: TrajectoryUnit | None,
    shape: tuple[int, ...],
    voxel_size_mm: ArrayLike | None = None,
) -> Array:
    """A stored trajectory (..., 3) in our unit; `shape` is the matrix (z, y, x) that it refers to.

    File formats do not fix the unit. With `unit` None, a trajectory that reaches about 0.5 is
    taken as it is. Another unit is assumed, with a warning, only if it alone puts the outermost
    sample on the edge of k-space. The unit "edge" does that for any scaling.
    """
    reach = np.abs(trajectory).max()
    if not 0 < reach < math.inf:
        raise InputError("the trajectory is zero or not finite. Export it again.")
    divisors = {"cycles/voxel": 1.0, "cycles/fov": np.array(shape), "radians/voxel": 2 * np.pi}
    if voxel_size_mm is not None:
        per_metre = 1000 / np.asarray(voxel_size_mm)
        divisors |= {"cycles/m": per_metre, "radians/m": 2 * np.pi * per_metre}
    chosen: str = unit or "cycles/voxel"
    if unit is None and not 0.3 <= reach <= EDGE:
        fitting = [u for u, d in divisors.items() if 0.47 <= np.abs(trajectory / d).max() <= EDGE]
        if len(fitting) != 1:
            raise InputError(
                f"the trajectory reaches {reach:.4g}, so its unit is unclear. Set trajectory_unit "
                f'to one of {", ".join(divisors)}; or to "edge", if its outermost sample lies on '
                "the edge of k-space."
            )
        (chosen,) = fitting
        warn(
            f"the trajectory reaches {reach:.4g}, and is taken to be in {chosen}. To confirm it, "
            f'set trajectory_unit = "{chosen}".'
        )
    divisors["edge"] = 2 * reach
    if chosen not in divisors:
        raise InputError(f"a trajectory in {chosen} needs the voxel size. Give it.")
    converted = trajectory / divisors[chosen]
    if np.abs(converted).max() < _LEAST_REACH:
        raise InputError(
            f"in {unit}, the trajectory covers only {2 * np.abs(converted).max():.1%} of the width "
            "of k-space. Check trajectory_unit and the image's shape."
        )
    return converted
