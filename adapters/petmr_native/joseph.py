"""Joseph's projector and its exact transpose (Joseph, IEEE Trans. Med. Imaging 1, 192, 1982).

Memory layout: the image is (column, z) and the sinogram (line, plane), so that the axial
direction is contiguous in both. All planes of a transaxial line cross the same columns. Each step
therefore interpolates in-plane once, and a segment then costs one shifted, vectorised sum. The z
axis starts with an empty slice, and is padded to whole tiles of `LANES`. See `ray_tables` for lines
and fans.

Between slices, ray p needs Σ (1 − u) c[p] + u c[p + 1]. With a = Σ c and b = Σ u c, that is
a[p] − b[p] + b[p + 1]: each value is loaded once, and the shift by one waits until the end.
"""

import math
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

simd = petmr.simd

LANES = 32
STEPS = 32
"""As many steps as stay in the first cache."""
AHEAD = 2


@compiled
def trace_steps(
    line: Any, first: int, count: int, depth: int, nears: Array, weights: Array
) -> None:
    """For `count` steps from `first`: where the nearer of the two columns beside `line` starts in
    the image, and the weight of the other."""
    side, slope = line.side, line.side_slope
    along, across = line.step_stride * depth, line.side_stride * depth
    for i in range(count):
        place = side + slope * np.int32(first + i)
        below = np.int32(place)
        nears[i], weights[i] = (first + i) * along + below * across, place - below


@compiled
def prefetch(image: Array, near: int, apart: int) -> None:
    """A processor cannot guess where a line goes next."""
    for first in (near, near + apart):
        simd.prefetch(image, first)
        simd.prefetch(image, first + LANES // 2)


@compiled
def trace_slices(line: Any, fans: Array, first: int, below: Array, upper: Array) -> None:
    """For each fan, and each step from `first`: the slice below its first ray, and u."""
    progress = line.progress + line.progress_slope * first
    for f in range(len(fans)):
        height = fans[f].height + fans[f].rise * progress
        whole = np.int32(math.floor(height))
        rest, slope = np.float32(height - whole), np.float32(fans[f].rise * line.progress_slope)
        for i in range(STEPS):
            risen = rest + slope * np.float32(np.int32(i))
            below[f, i], upper[f, i] = whole + np.int32(np.floor(risen)), risen - np.floor(risen)


@compiled
def ray_weight(line: Any, fan: Any) -> np.float32:
    """The length of a step in millimetres, shared among a plane's rays."""
    tilt = fan.rise_mm / line.chord_mm
    return np.float32(line.step_mm * math.sqrt(1 + tilt * tilt) / fan.rays_per_plane)


@compiled
def project(
    image: Array, lines: Array, fans: Array, margin: int, sinogram: Array, start: int, stop: int
) -> None:
    """Add ``lines[start:stop]`` to their rows of the sinogram.

    No tile of rays reaches more than `margin` slices beyond the image.
    """
    depth = image.shape[1]
    pitch, room = depth + margin, depth + 2 * margin
    crossed = np.zeros(STEPS * pitch + margin, np.float32)
    sums = np.empty((2, len(fans), room), np.float32)
    below = np.empty((len(fans), STEPS), np.int32)
    upper = np.empty((len(fans), STEPS), np.float32)
    nears, weights = np.empty(STEPS + AHEAD, np.int64), np.empty(STEPS + AHEAD, np.float32)
    for line in lines[start:stop]:
        begin, end, apart = line.first_step, line.end_step, line.side_stride * depth
        for first in range(begin, end, STEPS):
            steps = min(STEPS, end - first)
            trace_steps(line, first, steps + AHEAD, depth, nears, weights)
            for i in range(steps):
                near, far, weight, ahead = nears[i], nears[i] + apart, weights[i], nears[i + AHEAD]
                for z in range(0, depth, LANES):
                    prefetch(image, ahead + z, apart)
                    low, high = simd.load(image, near + z, LANES), simd.load(image, far + z, LANES)
                    simd.store(crossed, margin + i * pitch + z, low + weight * (high - low))
            trace_slices(line, fans, first, below, upper)
            for f in range(len(fans)):
                for ray in range(0, fans[f].planes * fans[f].rays_per_plane + 1, LANES):
                    a_at, b_at = f * room + ray, (len(fans) + f) * room + ray
                    a = b = simd.zeros(LANES)
                    if first > begin:
                        a, b = simd.load(sums, a_at, LANES), simd.load(sums, b_at, LANES)
                    for i in range(steps):
                        at = margin + i * pitch + below[f, i] + ray
                        values = simd.load(crossed, at, LANES)
                        a, b = a + values, b + upper[f, i] * values
                    simd.store(sums, a_at, a)
                    simd.store(sums, b_at, b)
        if begin < end:
            add_to_planes(line, fans, sums, sinogram)


@compiled
def add_to_planes(line: Any, fans: Array, sums: Array, sinogram: Array) -> None:
    for f in range(len(fans)):
        weight, first = ray_weight(line, fans[f]), np.uint64(fans[f].first_plane)
        count = np.uint64(fans[f].rays_per_plane)
        for ray in range(np.uint64(fans[f].planes) * count):
            value = weight * (sums[0, f, ray] - sums[1, f, ray])
            value += weight * sums[1, f, ray + np.uint64(1)]
            if count == 1:  # on its own, this case vectorises
                sinogram[line.row, first + ray] += value
            else:
                sinogram[line.row, first + ray // count] += value


@compiled
def back_project(
    sinogram: Array, lines: Array, fans: Array, margin: int, image: Array, start: int, stop: int
) -> None:
    """Add steps ``start:stop`` of all `lines`, which must step along one axis, to the image.

    Threads with different steps write different columns. So they need neither locks nor copies,
    and the result does not depend on their number.
    """
    depth = image.shape[1]
    room = depth + 2 * margin
    rays = np.zeros((len(fans), 2 * room + depth), np.float32)
    below = np.empty((len(fans), STEPS), np.int32)
    upper = np.empty((len(fans), STEPS), np.float32)
    nears, weights = np.empty(STEPS + AHEAD, np.int64), np.empty(STEPS + AHEAD, np.float32)
    crossing = np.empty((depth // LANES, 2), np.uint64)
    for line in lines:
        begin, end = max(start, line.first_step), min(stop, line.end_step)
        if begin >= end:
            continue
        from_planes(line, fans, sinogram, room, rays)
        apart = line.side_stride * depth
        for first in range(begin - begin % STEPS, end, STEPS):
            skipped, steps = max(0, begin - first), min(STEPS, end - first)
            trace_slices(line, fans, first, below, upper)
            _crossing(fans, below, skipped, steps, crossing)
            trace_steps(line, first, steps + AHEAD, depth, nears, weights)
            for i in range(np.uint64(skipped), np.uint64(steps)):
                near, far, weight = nears[i], nears[i] + apart, weights[i]
                ahead = nears[i + np.uint64(AHEAD)]
                earlier = simd.zeros(LANES)
                for tile in range(len(crossing)):
                    z, a, b = tile * LANES, simd.zeros(LANES), simd.zeros(LANES)
                    prefetch(image, ahead + z, apart)
                    for f in range(crossing[tile, 0], crossing[tile, 1]):
                        at = np.int64(f) * rays.shape[1] + room + z - below[f, i]
                        values = simd.load(rays, at, LANES)
                        a, b = a + values, b + upper[f, i] * values
                    total, earlier = a - b + simd.delayed(earlier, b), b
                    for column, share in ((near, np.float32(1) - weight), (far, weight)):
                        added = simd.load(image, column + z, LANES) + share * total
                        simd.store(image, column + z, added)


@compiled
def from_planes(line: Any, fans: Array, sinogram: Array, room: int, rays: Array) -> None:
    for f in range(len(fans)):
        weight, first = ray_weight(line, fans[f]), np.uint64(fans[f].first_plane)
        count = np.uint64(fans[f].rays_per_plane)
        for ray in range(np.uint64(fans[f].planes) * count):
            if count == 1:  # on its own, this case vectorises
                rays[f, np.uint64(room) + ray] = weight * sinogram[line.row, first + ray]
            else:
                rays[f, np.uint64(room) + ray] = weight * sinogram[line.row, first + ray // count]


@compiled
def _crossing(fans: Array, below: Array, skipped: int, steps: int, crossing: Array) -> None:
    """For each tile of slices, a range of fans that holds all which cross it in these steps."""
    for tile in range(len(crossing)):
        first, end = len(fans), 0
        for f in range(len(fans)):
            ends, rays = (
                (below[f, skipped], below[f, steps - 1]),
                fans[f].planes * fans[f].rays_per_plane,
            )
            if min(ends) - LANES < tile * LANES < max(ends) + rays:
                first, end = min(first, f), f + 1
        crossing[tile, 0], crossing[tile, 1] = first, end
