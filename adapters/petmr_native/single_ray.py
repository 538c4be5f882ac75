"""Joseph's method with one ray for each bin, which is the model of STIR's parallelproj.

Memory layout: as in `joseph`, the image is (column, z). A line's bins are held as (timing, plane),
so that the loops over planes vectorise. Slices may have any thickness, so each ray finds its own.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

from .columns import from_columns, to_columns, zero_columns
from .ray_tables import trace_lines
from .timing import along_ray_mm, share_among_bins, timing_mm

_FAN = np.dtype(
    [
        ("first_plane", np.int64),
        ("planes", np.int64),
        ("height", np.float64),  # the slice index of its first ray, midway between the detectors
        ("spacing", np.float64),  # in slices, from one ray to the next
        ("rise", np.float64),  # in slices, from one detector to the other
        ("rise_mm", np.float64),
    ]
)


class SingleRayProjector(petmr.LinearOperator):
    """Line integrals in millimetres. With time of flight, a bin takes its share of a Gaussian."""

    def __init__(
        self, geometry: petmr.SinogramGeometry, grid: petmr.Grid, angles: Array | None = None
    ) -> None:
        self._geometry, self._grid = geometry, grid
        self._angles = geometry.angles if angles is None else angles
        super().__init__(grid.shape, (len(self._angles), *geometry.shape[1:]), np.float32)
        self._first, self._size = geometry.gantry_axes(grid)
        self._rays = (_fans(geometry, self._first[0], self._size[0]), *timing_mm(geometry))
        self._rows = (-1, geometry.shape[2], geometry.tof_bins)

    @cached_property
    def _lines(self) -> Sequence[Array]:
        plane = (self._grid.shape[1:], self._first[1:], self._size[1:])
        bore_mm = self._geometry.scanner.inner_radius_mm
        return trace_lines(self._geometry, self._angles, *plane, bore_mm)

    @property
    def views(self) -> int:
        return len(self._angles)

    def subset(self, views: slice) -> "SingleRayProjector":
        return SingleRayProjector(self._geometry, self._grid, self._angles[views])

    def forward(self, x: Array) -> Array:
        columns, sinogram = to_columns(x, len(x) + 2), np.empty(self.output_shape, np.float32)
        for lines in self._lines:
            work = partial(_project, columns, lines, *self._rays, sinogram.reshape(self._rows))
            petmr.in_threads(work, len(lines), pieces=4)
        return sinogram

    def adjoint(self, y: Array) -> Array:
        shape, rows = self.input_shape, np.ascontiguousarray(y).reshape(self._rows)
        columns = zero_columns(shape, shape[0] + 2)
        for lines, steps in zip(self._lines, shape[1:], strict=True):
            petmr.in_threads(partial(_back_project, rows, lines, *self._rays, columns), steps + 2)
        return from_columns(columns, shape)


def _fans(geometry: petmr.SinogramGeometry, first_mm: float, slice_mm: float) -> Array:
    ring_mm, fans, first_plane = geometry.scanner.ring_spacing_mm, [], 0
    for segment in geometry.segments:
        spacing = segment.plane_spacing_rings * ring_mm / slice_mm
        height = 1 - first_mm / slice_mm - spacing * (segment.planes - 1) / 2
        rise_mm = segment.mean_ring_difference * ring_mm
        fans.append((first_plane, segment.planes, height, spacing, rise_mm / slice_mm, rise_mm))
        first_plane += segment.planes
    return np.array(fans, _FAN)


@compiled
def _beside(line: Any, step: int) -> tuple[int, int, np.float32]:
    """The two columns beside a step, and the weight of the second."""
    place = line.side + line.side_slope * step
    near = step * line.step_stride + int(place) * line.side_stride
    return near, near + line.side_stride, np.float32(place - int(place))


@compiled
def _crossing(line: Any, step: int, fan: Any, depth: int) -> tuple[float, int, int]:
    """The height of the fan's first ray at a step, and the range of those that meet the image."""
    height = fan.height + fan.rise * (line.progress + line.progress_slope * step)
    low = max(0, math.ceil((1e-6 - height) / fan.spacing))
    return height, low, min(fan.planes, math.ceil((depth - 1 - 1e-6 - height) / fan.spacing))


@compiled
def _shares(
    line: Any, step: int, fan: Any, width: float, sigma: float, shares: Array
) -> tuple[int, int]:
    """Share a step's length among the timing bins, and give the range of those that get some."""
    origin_mm, step_mm = along_ray_mm(line, fan)
    if len(shares) == 1:
        shares[0] = abs(step_mm)
        return 0, 1
    return share_among_bins(abs(step_mm), origin_mm + step * step_mm, width, sigma, shares)


@compiled
def _project(
    image: Array,
    lines: Array,
    fans: Array,
    width: float,
    sigma: float,
    sinogram: Array,
    start: int,
    stop: int,
) -> None:
    (_, planes, timings), depth = sinogram.shape, image.shape[1]
    sums, shares = np.empty((timings, planes), np.float32), np.empty(timings, np.float32)
    column, values = np.empty(depth, np.float32), np.empty(planes, np.float32)
    for line in lines[start:stop]:
        sums[:] = 0
        for step in range(line.first_step, line.end_step):
            near, far, weight = _beside(line, step)
            for z in range(depth):
                column[z] = (1 - weight) * image[near, z] + weight * image[far, z]
            for fan in fans:
                height, low, high = _crossing(line, step, fan, depth)
                for p in range(high - low):
                    at = height + (low + p) * fan.spacing
                    z, upper = int(at), np.float32(at - int(at))
                    values[p] = (1 - upper) * column[z] + upper * column[z + 1]
                first, end = _shares(line, step, fan, width, sigma, shares)
                for t in range(first, end):
                    share, row = shares[t], sums[t, fan.first_plane + low :]
                    for p in range(high - low):
                        row[p] += share * values[p]
        for p in range(planes):
            for t in range(timings):
                sinogram[line.row, p, t] = sums[t, p]


@compiled
def _back_project(
    sinogram: Array,
    lines: Array,
    fans: Array,
    width: float,
    sigma: float,
    image: Array,
    start: int,
    stop: int,
) -> None:
    """Threads take different steps of all `lines`, and so write different columns."""
    (_, planes, timings), depth = sinogram.shape, image.shape[1]
    bins, shares = np.empty((timings, planes), np.float32), np.empty(timings, np.float32)
    column, values = np.empty(depth, np.float32), np.empty(planes, np.float32)
    for line in lines:
        for p in range(planes):
            for t in range(timings):
                bins[t, p] = sinogram[line.row, p, t]
        for step in range(max(start, line.first_step), min(stop, line.end_step)):
            column[:] = 0
            for fan in fans:
                height, low, high = _crossing(line, step, fan, depth)
                values[: fan.planes] = 0
                first, end = _shares(line, step, fan, width, sigma, shares)
                for t in range(first, end):
                    share, row = shares[t], bins[t, fan.first_plane + low :]
                    for p in range(high - low):
                        values[p] += share * row[p]
                for p in range(high - low):
                    at = height + (low + p) * fan.spacing
                    z, upper = int(at), np.float32(at - int(at))
                    column[z] += (1 - upper) * values[p]
                    column[z + 1] += upper * values[p]
            near, far, weight = _beside(line, step)
            for z in range(depth):
                image[near, z] += (1 - weight) * column[z]
                image[far, z] += weight * column[z]
