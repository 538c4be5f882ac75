"""The native PET projector, as an operator."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from types import ModuleType

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from . import joseph, knots, planar, timed
from .columns import from_columns, to_columns, zero_columns
from .joseph import LANES
from .nodes import place_nodes
from .ray_tables import trace_fans, trace_knots, trace_lines

_STEPS_PER_KNOT = 3
"""With fewer, it is quicker to let the fans visit every step."""


class Projector(petmr.LinearOperator):
    """Line integrals in millimetres: an image (z, y, x) to a sinogram (view, bin, plane).

    A segment is traced at its mean ring difference, with no factor for its number of ring pairs,
    as in STIR: that factor belongs to the norm.
    """

    def __init__(
        self,
        geometry: petmr.SinogramGeometry,
        grid: petmr.Grid,
        angles: Array | None = None,
        radius_mm: float = math.inf,
    ) -> None:
        self._geometry, self._grid, self._radius_mm = geometry, grid, radius_mm
        self._angles = geometry.angles if angles is None else angles
        super().__init__(grid.shape, (len(self._angles), *geometry.shape[1:]), np.float32)
        first, size = geometry.gantry_axes(grid)
        first_mm, slice_mm, self._reslice = _axial_lattice(
            geometry, grid.shape[0], first[0], size[0]
        )
        self._slices = grid.shape[0] if self._reslice is None else len(self._reslice)
        self._fans = fans = trace_fans(geometry, first_mm - slice_mm, slice_mm)

        self._depth = _whole_tiles(self._slices + 1)
        tiled_rays = (fans["planes"] * fans["rays_per_plane"] // LANES + 1) * LANES
        reach = np.abs(fans["rise"]) / 2 + 2
        overhang = np.maximum(-fans["height"], fans["height"] + tiled_rays - self._depth) + reach
        self._margin = _whole_tiles(max(1, overhang.max()))

    @cached_property
    def _kernels(self) -> tuple[ModuleType, Sequence[object]]:
        """The quicker of the two kinds, and what they need to know of the axial direction."""
        steps = 2 * self._geometry.scanner.radius_mm / self._grid.voxel_size_mm[1:].max()
        found = trace_knots(self._fans, most=steps / _STEPS_PER_KNOT)
        axial = (self._fans, self._margin)
        return (joseph, axial) if found is None else (knots, (*axial, found))

    @cached_property
    def _lines(self) -> Sequence[Array]:
        """Traced on first use: a projector often serves only to give a subset or a restriction."""
        first, size = self._geometry.gantry_axes(self._grid)
        plane = (self._grid.shape[1:], first[1:], size[1:])
        return trace_lines(self._geometry, self._angles, *plane, self._radius_mm)

    @property
    def views(self) -> int:
        return len(self._angles)

    def subset(self, views: slice) -> "Projector":
        return type(self)(self._geometry, self._grid, self._angles[views], self._radius_mm)

    def restricted(self, support: Array) -> "Projector":
        first, size = self._geometry.gantry_axes(self._grid)
        places = first[1:] + size[1:] * np.argwhere(support.any(axis=0))
        radius_mm = np.hypot(*places.T).max(initial=0) + size[1:].max()  # it interpolates that far
        return type(self)(self._geometry, self._grid, self._angles, radius_mm)

    def forward(self, x: Array) -> Array:
        if self._reslice is not None:
            x = np.tensordot(self._reslice, x, axes=1)
        (kernels, axial), columns = self._kernels, to_columns(x, self._depth)
        sinogram = np.zeros((self.views * self._geometry.bins, *self.output_shape[2:]), np.float32)
        for lines in self._lines:
            work = partial(kernels.project, columns, lines, *axial, sinogram)
            petmr.in_threads(work, len(lines), pieces=4)
        return sinogram.reshape(self.output_shape)

    def adjoint(self, y: Array) -> Array:
        (kernels, axial), shape = self._kernels, (self._slices, *self.input_shape[1:])
        columns, rows = zero_columns(shape, self._depth), y.reshape(-1, *y.shape[2:])
        for lines, steps in zip(self._lines, shape[1:], strict=True):
            work = partial(kernels.back_project, rows, lines, *axial, columns)
            petmr.in_threads(work, steps + 2)
        x = from_columns(columns, shape)
        return x if self._reslice is None else np.tensordot(self._reslice.T, x, axes=1)


class SliceProjector(Projector):
    """The same for one slice and direct planes, each of which holds a share of one 2D sinogram."""

    def __init__(
        self,
        geometry: petmr.SinogramGeometry,
        grid: petmr.Grid,
        angles: Array | None = None,
        radius_mm: float = math.inf,
    ) -> None:
        super().__init__(geometry, grid, angles, radius_mm)
        ((_, planes, rays, height, *_),) = self._fans.tolist()
        profile = np.pad([1.0] if self._reslice is None else self._reslice[:, 0], 1)
        crossed = np.interp(height + np.arange(planes * rays), np.arange(len(profile)), profile)
        self._shares = crossed.reshape(planes, rays).mean(axis=1).astype(np.float32)

    def forward(self, x: Array) -> Array:
        image = np.pad(x[0], 1).reshape(-1)
        sinogram = np.empty(self.views * self._geometry.bins, np.float32)
        for lines in self._lines:
            petmr.in_threads(partial(planar.project, image, lines, sinogram), len(lines))
        return np.outer(sinogram, self._shares).reshape(self.output_shape)

    def adjoint(self, y: Array) -> Array:
        sinogram = np.einsum("vbp,p->vb", y, self._shares).reshape(-1)
        image = np.zeros(np.add(self.input_shape[1:], 2), np.float32)
        for lines, steps in zip(self._lines, self.input_shape[1:], strict=True):
            work = partial(planar.back_project, sinogram, lines, image.reshape(-1))
            petmr.in_threads(work, steps + 2)
        return image[None, 1:-1, 1:-1].copy()


class TimedProjector(Projector):
    """The same with time of flight: a sinogram (view, bin, plane, timing bin)."""

    def __init__(
        self,
        geometry: petmr.SinogramGeometry,
        grid: petmr.Grid,
        angles: Array | None = None,
        radius_mm: float = math.inf,
    ) -> None:
        super().__init__(geometry, grid, angles, radius_mm)
        self._kernels = timed, (self._fans, self._margin, place_nodes(geometry, self._fans))


def projector_for(geometry: petmr.SinogramGeometry, grid: petmr.Grid) -> Projector:
    if geometry.tof_bins > 1:
        return TimedProjector(geometry, grid)
    is_direct = [segment.mean_ring_difference for segment in geometry.segments] == [0]
    return (SliceProjector if is_direct and grid.shape[0] == 1 else Projector)(geometry, grid)


def _whole_tiles(count: float) -> int:
    return math.ceil(count / LANES) * LANES


def _axial_lattice(
    geometry: petmr.SinogramGeometry, slices: int, first_mm: float, slice_mm: float
) -> tuple[float, float, Array | None]:
    """Slices whose spacing divides the plane spacing, as the kernels need.

    Returns their first position and spacing, and the matrix that interpolates the image's own
    slices onto them; None when those already serve.
    """
    rings = min(segment.plane_spacing_rings for segment in geometry.segments)
    plane_mm = rings * geometry.scanner.ring_spacing_mm
    parts = max(1, math.ceil(plane_mm / slice_mm - 1e-4))
    lattice_mm = plane_mm / parts
    if math.isclose(lattice_mm, slice_mm, rel_tol=1e-4):
        return first_mm * lattice_mm / slice_mm, lattice_mm, None
    # Put the lattice on the rays of the direct planes, which then interpolate only once.
    direct = min(geometry.segments, key=lambda segment: abs(segment.mean_ring_difference))
    rays = direct.planes * round(direct.plane_spacing_rings / rings) * parts
    phase = (rays - 1) / 2 % 1
    ends = np.array([first_mm - slice_mm, first_mm + slices * slice_mm]) / lattice_mm - phase
    lattice = (np.arange(math.ceil(ends[0]), math.floor(ends[1]) + 1) + phase) * lattice_mm
    distance = np.abs((lattice[:, None] - first_mm) / slice_mm - np.arange(slices))
    return lattice[0], lattice_mm, (1 - distance).clip(0).astype(np.float32)
