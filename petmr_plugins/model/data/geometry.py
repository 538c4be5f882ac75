"""Which line of response each sinogram bin stands for. The conventions are STIR's.

Gantry coordinates (x, y, z) have their origin in the middle of the scanner. Seen from the bed, x
runs to the right, y downwards, and z (with the ring number) out of the bore. A line of response
is ``s (cos φ, sin φ) + t (sin φ, −cos φ)`` in (x, y), and a positive ring difference makes z fall
as t grows.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import InputError, suggest
from ...base.limits import MOST_STORED_BINS, check_count
from ...maths.grid import Grid
from .scanner import Scanner

PatientPosition: TypeAlias = Literal["HFS", "HFP", "FFS", "FFP"]

_AXIS_SIGNS = {"HFS": (1, 1, -1), "HFP": (-1, -1, -1), "FFS": (-1, 1, 1), "FFP": (1, -1, 1)}


def gantry_to_patient(position: PatientPosition, offset_mm: ArrayLike = (0, 0, 0)) -> Array:
    """The 4 × 4 affine from gantry (x, y, z) to LPS, for a gantry centred at `offset_mm`."""
    if position not in _AXIS_SIGNS:
        raise InputError(f"no patient position is '{position}'. {suggest(position, _AXIS_SIGNS)}")
    affine = np.diag([*_AXIS_SIGNS[position], 1.0])
    affine[:3, 3] = offset_mm
    return affine


class Segment(NamedTuple):
    """The planes of one range of ring differences. They are centred on the scanner."""

    min_ring_difference: int
    max_ring_difference: int
    planes: int

    @property
    def mean_ring_difference(self) -> float:
        return (self.min_ring_difference + self.max_ring_difference) / 2

    @property
    def plane_spacing_rings(self) -> float:
        return 1.0 if self.min_ring_difference == self.max_ring_difference else 0.5


@dataclass(frozen=True)
class SinogramGeometry:
    """The layout (view, bin, plane) of a sinogram, and where its scanner stands in patient space.

    The plane axis holds the segments one after another, by ascending ring difference.
    """

    scanner: Scanner
    segments: tuple[Segment, ...]
    views: int
    bins: int
    arc_corrected_bin_mm: float | None = None
    """The width of the evenly spaced bins of arc-corrected data; None for raw bins."""
    patient_position: PatientPosition = "HFS"
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position of the middle of the scanner."""
    tof_bins: int = 1
    """Above 1, the sinogram has a fourth axis: the time-of-flight bins, in ascending order."""
    tof_mashing: int = 1
    """How many of the scanner's timing bins each of those sums."""

    def __post_init__(self) -> None:
        if min(self.views, self.bins, len(self.segments), *(s.planes for s in self.segments)) < 1:
            raise InputError("a sinogram needs at least one view, bin and plane in each segment.")
        for low, high, _ in self.segments:
            if low > high or max(-low, high) >= self.scanner.rings:
                raise InputError(
                    f"a segment has ring differences {low} to {high}, which a scanner of "
                    f"{self.scanner.rings} rings cannot record. Correct the segments or the rings."
                )
        if (planes := max(segment.planes for segment in self.segments)) >= 2 * self.scanner.rings:
            raise InputError(
                f"a segment has {planes} planes, which a scanner of {self.scanner.rings} rings "
                "cannot record. Correct the segments or the rings."
            )
        if any(a.max_ring_difference >= b.min_ring_difference for a, b in pairwise(self.segments)):
            raise InputError(
                "the segments overlap or are out of order. Check the ring differences."
            )
        check_count("the sinogram", self.shape, MOST_STORED_BINS)
        outermost = self.bins // 2
        if self.arc_corrected_bin_mm is None:
            fits = 2 * outermost < self.scanner.detectors_per_ring
        else:
            fits = self.arc_corrected_bin_mm > 0 and (
                outermost * self.arc_corrected_bin_mm < self.scanner.radius_mm
            )
        if not fits:
            raise InputError(
                f"{self.bins} bins do not fit inside the detector ring of {self.scanner.name}. "
                "Check the number of bins, their size and the scanner."
            )

    @classmethod
    def for_scanner(
        cls,
        scanner: Scanner,
        *,
        span: int = 1,
        max_ring_difference: int | None = None,
        view_mashing: int = 1,
        bins: int | None = None,
        arc_corrected: bool = False,
    ) -> Self:
        """The usual sinogram of `scanner`. With an even span, segment 0 is one wider."""
        limit = scanner.rings - 1 if max_ring_difference is None else max_ring_difference
        if span < 1 or limit < span // 2:
            raise InputError(
                f"span {span} does not fit a maximum ring difference of {limit}. "
                f"Use a span from 1 to {2 * limit + 1}."
            )
        if view_mashing < 1 or scanner.detectors_per_ring // 2 % view_mashing:
            raise InputError(
                f"view mashing {view_mashing} must divide {scanner.detectors_per_ring // 2} views."
            )

        def segment(low: int, high: int) -> Segment:
            nearest = max(low, -high, 0)
            rings = scanner.rings - nearest
            return Segment(low, high, rings if low == high else 2 * rings - 1)

        oblique = [(d, min(d + span - 1, limit)) for d in range(span // 2 + 1, limit + 1, span)]
        ranges = [(-(span // 2), span // 2), *oblique, *((-high, -low) for low, high in oblique)]
        return cls(
            scanner,
            tuple(segment(*pair) for pair in sorted(ranges)),
            scanner.detectors_per_ring // 2 // view_mashing,
            bins or scanner.max_bins,
            scanner.bin_size_mm if arc_corrected else None,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """(view, bin, plane), and then the time-of-flight bins if there are several."""
        shape = (self.views, self.bins, sum(segment.planes for segment in self.segments))
        return (*shape, self.tof_bins) if self.tof_bins > 1 else shape

    @property
    def angles(self) -> Array:
        """φ of each view, in radians. A mashed view lies in the middle of those that it sums."""
        detectors = self.scanner.detectors_per_ring
        mashing, remainder = divmod(detectors, 2 * self.views)
        offset = math.radians(self.scanner.view_offset_degrees)
        if remainder == 0:
            offset += math.pi * (mashing - 1) / detectors
        return offset + np.arange(self.views) * math.pi / self.views

    @property
    def bin_offsets_mm(self) -> Array:
        """s of each bin."""
        index = np.arange(self.bins) - self.bins // 2
        if self.arc_corrected_bin_mm is not None:
            return index * self.arc_corrected_bin_mm
        return self.scanner.radius_mm * np.sin(index * math.pi / self.scanner.detectors_per_ring)

    @property
    def field_radius_mm(self) -> float:
        """The radius of the cylinder that every view sees."""
        return float(np.abs(self.bin_offsets_mm).max()) + self.scanner.bin_size_mm / 2

    @property
    def to_patient(self) -> Array:
        """The 4 × 4 affine from gantry (x, y, z) to patient space."""
        return gantry_to_patient(self.patient_position, self.offset_mm)

    def grid(
        self, shape: tuple[int, ...] | None = None, voxel_size_mm: ArrayLike | None = None
    ) -> Grid:
        """An image grid along the gantry's axes, centred on the scanner.

        By default voxels are one bin wide and half a ring deep, and cover what the sinogram sees.
        """
        length_mm = self.scanner.ring_spacing_mm * max(
            (segment.planes - 1) * segment.plane_spacing_rings for segment in self.segments
        )
        if voxel_size_mm is None:
            rings = 0.5 if length_mm else self.segments[0].plane_spacing_rings
            width = self.arc_corrected_bin_mm or self.scanner.bin_size_mm
            voxel_size_mm = (rings * self.scanner.ring_spacing_mm, width, width)
        size = np.broadcast_to(np.asarray(voxel_size_mm, float), 3)
        if shape is None:
            across = 2 * np.ceil(np.abs(self.bin_offsets_mm).max() / size[1:] - 1e-6) + 1
            shape = (round(length_mm / size[0]) + 1, *map(int, across))
        # On an even number of planes, the scanner's middle lies between two of them.
        in_gantry = Grid.centred(shape, size, (0, 0, size[0] / 2 * (1 - shape[0] % 2)))
        return Grid(in_gantry.shape, self.to_patient @ in_gantry.affine)

    def gantry_axes(self, grid: Grid) -> tuple[Array, Array]:
        """The first voxel centre and the voxel size of `grid` in the gantry, both as (z, y, x)."""
        affine = np.linalg.solve(self.to_patient, grid.affine)[2::-1]
        if not np.allclose(affine[:, :3] / grid.voxel_size_mm, np.eye(3), atol=1e-5):
            raise InputError(
                "the image's axes are not those of the PET gantry, for patient position "
                f"{self.patient_position}. Resample it to the sinogram geometry's grid() first."
            )
        return affine[:, 3], grid.voxel_size_mm

    def __str__(self) -> str:
        views, bins, planes = self.shape[:3]
        return (
            f"{self.scanner.name}, {views} views, {bins} "
            f"{'arc-corrected ' if self.arc_corrected_bin_mm else ''}bins, {planes} planes in "
            f"{len(self.segments)} segment{'s' if len(self.segments) > 1 else ''}"
            + (f", {self.tof_bins} time-of-flight bins" if self.tof_bins > 1 else "")
        )
