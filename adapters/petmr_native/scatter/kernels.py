"""The two loops of single-scatter simulation.

Memory layout: `rays` is (detector, point, field, ring). It describes the way from each scatter
point to each of a detector position's `RINGS`, which fill one vector. So a point's part in all
pairs of rings costs `RINGS` vector operations, and no sum runs across a vector.
"""

import math
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

simd = petmr.simd

RINGS = 8
SOURCES = 3
"""Activity before the first ring, among the rings, and beyond the last."""
FIELDS = 5 + SOURCES
_DEPTH, _REACH, _EMITTED = 3, 4, 5
"""After the direction (z, y, x): ∫ μ; the solid angle × exp(−∫ μ); and that × ∫ of each source."""
_POINTS_IN_CACHE = 48


@compiled
def trace(
    volume: Array,
    corner: Array,
    size: Array,
    sources: Array,
    points: Array,
    detectors: Array,
    nearest_mm: float,
    lost: float,
    rays: Array,
    start: int,
    stop: int,
) -> None:
    """Fill `rays` for ``detectors[start:stop]``, which is (detector, ring, 3).

    `volume` is (z, y, x, 2): μ and the activity, in voxels of `size` from `corner` on. `sources`
    says which one each slice belongs to, and `lost` how much of ∫ μ removes a photon for good. The
    errors of taking the nearest voxel cancel over the points.
    """
    step_mm, emitted = size.max(), np.zeros(SOURCES, np.float32)
    depths, height, width = volume.shape[:3]
    for d in range(start, stop):
        radius = math.hypot(detectors[d, 0, 1], detectors[d, 0, 2])
        for p in range(len(points)):
            for ring in range(RINGS):
                dz = detectors[d, ring, 0] - points[p, 0]
                dy = detectors[d, ring, 1] - points[p, 1]
                dx = detectors[d, ring, 2] - points[p, 2]
                length = math.sqrt(dz * dz + dy * dy + dx * dx)
                dz, dy, dx = dz / length, dy / length, dx / length
                sz, sy, sx = step_mm * dz / size[0], step_mm * dy / size[1], step_mm * dx / size[2]
                z = (points[p, 0] - corner[0]) / size[0] + sz / 2
                y = (points[p, 1] - corner[1]) / size[1] + sy / 2
                x = (points[p, 2] - corner[2]) / size[2] + sx / 2
                depth, emitted[:] = np.float32(0), 0
                for _ in range(int(length / step_mm)):
                    if not (0 <= z < depths and 0 <= y < height and 0 <= x < width):
                        break
                    k, j, i = np.uint32(z), np.uint32(y), np.uint32(x)
                    depth += volume[k, j, i, 0]
                    emitted[sources[k]] += volume[k, j, i, 1]
                    z, y, x = z + sz, y + sy, x + sx
                facing = (dy * detectors[d, ring, 1] + dx * detectors[d, ring, 2]) / radius
                reach = facing / max(length, nearest_mm) ** 2 * math.exp(-lost * depth * step_mm)
                ray = rays[d, p]
                ray[0, ring], ray[1, ring], ray[2, ring] = dz, dy, dx
                ray[_DEPTH, ring], ray[_REACH, ring] = depth * step_mm, reach
                for source in range(SOURCES):
                    ray[_EMITTED + source, ring] = reach * emitted[source] * step_mm


@compiled
def coincidences(
    rays: Array,
    weights: Array,
    widest: float,
    counted: tuple[float, ...],
    more: tuple[float, ...],
    pairs: Array,
    rates: Array,
    start: int,
    stop: int,
) -> None:
    """Add Watson's sum over the points to `rates` (pair, ring, source, ring), for each of `pairs`
    (pair, 2) of detectors. `counted` and `more` are `Acceptance.series`, up to the turn `widest`.
    """
    flat, per_turn, points = rays.reshape(-1), np.float32(1 / widest), rays.shape[1]
    for pair in range(start, stop):
        one, two = pairs[pair]
        for first in range(0, points, _POINTS_IN_CACHE):
            for ring in range(RINGS):
                before = among = beyond = simd.zeros(RINGS)
                for p in range(first, min(points, first + _POINTS_IN_CACHE)):
                    a = np.uint64((one * points + p) * FIELDS * RINGS + ring)
                    b = (two * points + p) * FIELDS * RINGS
                    turn = 1 + flat[a] * simd.load(flat, b, RINGS)
                    for axis in (1, 2):
                        at = axis * RINGS
                        turn += flat[a + np.uint64(at)] * simd.load(flat, b + at, RINGS)
                    x = simd.minimum(turn * per_turn, 1)
                    level, extra = _polynomial(counted, x), _polynomial(more, x)
                    depth_a, depth_b = _field(flat, a, b, _DEPTH)
                    reach_a, reach_b = _field(flat, a, b, _REACH)
                    # The pair is emitted on one side, and the scattered photon takes the other.
                    to_a = (weights[p] * reach_a) * simd.exp(level - extra * depth_a)
                    to_b = (weights[p] * reach_b) * simd.exp(level - extra * depth_b)
                    from_a, from_b = _field(flat, a, b, _EMITTED)
                    before += from_a * to_b + from_b * to_a
                    from_a, from_b = _field(flat, a, b, _EMITTED + 1)
                    among += from_a * to_b + from_b * to_a
                    from_a, from_b = _field(flat, a, b, _EMITTED + 2)
                    beyond += from_a * to_b + from_b * to_a
                at = (pair * RINGS + ring) * SOURCES * RINGS
                for total in (before, among, beyond):
                    simd.store(rates, at, simd.load(rates, at, RINGS) + total)
                    at += RINGS


@compiled
def _field(flat: Array, a: np.uint64, b: int, field: int) -> tuple[np.float32, Any]:
    return flat[a + np.uint64(field * RINGS)], simd.load(flat, b + field * RINGS, RINGS)


@compiled
def _polynomial(terms: tuple[float, ...], x: Any) -> Any:
    total = terms[0] * x + terms[1]
    for index in range(2, len(terms)):
        total = total * x + terms[index]
    return total
