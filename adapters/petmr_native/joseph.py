"""Joseph's projector and its exact transpose (Joseph, IEEE Trans. Med. Imaging 1, 192, 1982).

Memory layout: the image is (column, z) and the sinogram (line, plane), so that the axial
direction is contiguous in both. All planes of a transaxial line cross the same columns. Each step
therefore interpolates in-plane once, and a segment then costs one shifted, vectorised sum. The z
axis is padded with zeros to whole tiles of `LANES`. See `ray_tables` for lines and fans.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from petmr_plugins import Array

from .lanes import LANES, add_scaled, load, store, zeros

_STEPS_IN_CACHE = 32
_ONE = np.float32(1)

_compiled = njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def _columns(line: Any, step: int, depth: int) -> tuple[int, int, np.float32]:
    """Where the two columns beside `line` start in the image, and the weight of the second."""
    side = line.side + line.side_slope * step
    below = int(side)
    near = (step * line.step_stride + below * line.side_stride) * depth
    return near, near + line.side_stride * depth, np.float32(side - below)


@_compiled
def _slices(line: Any, fan: Any, step: int) -> tuple[int, np.float32]:
    """The slice below the fan's first ray, and the weight of the slice above."""
    height = fan.height + fan.rise * (line.progress + line.progress_slope * step)
    below = math.floor(height)
    return below, np.float32(height - below)


@_compiled
def _ray_weight(line: Any, fan: Any) -> np.float32:
    """The length of a step in millimetres, shared among a plane's rays."""
    tilt = fan.rise_mm / line.chord_mm
    return np.float32(line.step_mm * math.sqrt(1 + tilt * tilt) / fan.rays_per_plane)


@_compiled
def project(
    image: Array,
    lines: Array,
    fans: Array,
    margin: int,
    most_rays: int,
    sinogram: Array,
    start: int,
    stop: int,
) -> None:
    """Write the sinogram rows of ``lines[start:stop]``.

    No ray tile reaches more than `margin` slices beyond the image, and no fan has more than
    `most_rays` rays, a multiple of `LANES`.
    """
    depth = image.shape[1]
    pitch = depth + margin
    crossed = np.zeros(_STEPS_IN_CACHE * pitch + margin, np.float32)
    rays = np.empty((len(fans), most_rays), np.float32)
    below = np.empty(_STEPS_IN_CACHE, np.int64)
    upper = np.empty(_STEPS_IN_CACHE, np.float32)
    for line in lines[start:stop]:
        rays[:] = 0
        for first in range(line.first_step, line.end_step, _STEPS_IN_CACHE):
            steps = min(_STEPS_IN_CACHE, line.end_step - first)
            for i in range(steps):
                near, far, weight = _columns(line, first + i, depth)
                for z in range(0, depth, LANES):
                    values = add_scaled(zeros(), _ONE - weight, load(image, near + z))
                    values = add_scaled(values, weight, load(image, far + z))
                    store(crossed, margin + i * pitch + z, values)
            for f in range(len(fans)):
                fan = fans[f]
                for i in range(steps):
                    lowest, upper[i] = _slices(line, fan, first + i)
                    below[i] = margin + i * pitch + lowest
                for ray in range(0, fan.planes * fan.rays_per_plane, LANES):
                    total = load(rays, f * most_rays + ray)
                    for i in range(steps):
                        total = add_scaled(total, _ONE - upper[i], load(crossed, below[i] + ray))
                        total = add_scaled(total, upper[i], load(crossed, below[i] + ray + 1))
                    store(rays, f * most_rays + ray, total)
        for f in range(len(fans)):
            fan = fans[f]
            weight = _ray_weight(line, fan)
            for plane in range(fan.planes):
                plane_sum = np.float32(0)
                for ray in range(fan.rays_per_plane):
                    plane_sum += rays[f, plane * fan.rays_per_plane + ray]
                sinogram[line.row, fan.first_plane + plane] = weight * plane_sum


@_compiled
def back_project(
    sinogram: Array, lines: Array, fans: Array, most_rays: int, image: Array, start: int, stop: int
) -> None:
    """Add steps ``start:stop`` of all `lines`, which must step along one axis, to the image.

    Threads with different steps write different columns. So they need neither locks nor copies,
    and the result does not depend on their number.
    """
    depth = image.shape[1]
    pitch = most_rays + LANES
    rays = np.zeros(len(fans) * pitch + LANES, np.float32)  # zeros between the fans
    below = np.empty(len(fans), np.int64)
    upper = np.empty(len(fans), np.float32)
    counts = np.array([fan.planes * fan.rays_per_plane for fan in fans])
    for line in lines:
        first, end = max(start, line.first_step), min(stop, line.end_step)
        if first >= end:
            continue
        for f in range(len(fans)):
            fan = fans[f]
            weight = _ray_weight(line, fan)
            for ray in range(fan.rays_per_plane):
                for plane in range(fan.planes):
                    value = weight * sinogram[line.row, np.uint64(fan.first_plane + plane)]
                    rays[np.uint64(LANES + f * pitch + plane * fan.rays_per_plane + ray)] = value
        for step in range(first, end):
            near, far, weight = _columns(line, step, depth)
            for f in range(len(fans)):
                below[f], upper[f] = _slices(line, fans[f], step)
            for z in range(0, depth, LANES):
                total = zeros()
                for f in range(len(fans)):
                    ray = z - below[f]
                    if -LANES < ray <= counts[f]:
                        at = LANES + f * pitch + ray
                        total = add_scaled(total, _ONE - upper[f], load(rays, at))
                        total = add_scaled(total, upper[f], load(rays, at - 1))
                store(image, near + z, add_scaled(load(image, near + z), _ONE - weight, total))
                store(image, far + z, add_scaled(load(image, far + z), weight, total))
