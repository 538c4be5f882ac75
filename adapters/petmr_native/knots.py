"""The sums of `joseph`, regrouped for sinograms with few segments.

A knot is a place along the lines where the rays of some fan cross a slice. Between two knots, every
axial weight is linear in the step. So the steps can first be shared out between their two knots,
and the fans then visit only those. It is exact, and pays where a knot serves several steps.
"""

import math
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

from .joseph import LANES, add_to_planes, from_planes, prefetch, trace_steps
from .ray_tables import Knots

simd = petmr.simd


@compiled
def _passed(line: Any, knots: Array, begin: int, end: int) -> tuple[int, int]:
    """The first and the last knot that these steps have a share in."""
    ends = [line.progress + line.progress_slope * step for step in (begin - 0.5, end - 0.5)]
    first, last = np.searchsorted(knots, min(ends)) - 1, np.searchsorted(knots, max(ends))
    return max(0, first), min(last, len(knots) - 1)


@compiled
def _between(line: Any, knots: Array, k: int, begin: int, end: int, shares: Array) -> range:
    """The steps between knots k and k + 1, counted from `begin`; and the latter's share of each."""
    here = (knots[k] - line.progress) / line.progress_slope
    there = (knots[k + 1] - line.progress) / line.progress_slope
    first, stop = max(begin, math.ceil(min(here, there))), min(end, math.ceil(max(here, there)))
    rate = 1 / (there - here)
    for step in range(first, stop):
        shares[np.uint64(step - begin)] = (step - here) * rate
    return range(np.uint64(first - begin), np.uint64(max(first, stop) - begin))


@compiled
def project(
    image: Array,
    lines: Array,
    fans: Array,
    margin: int,
    knots: Knots,
    sinogram: Array,
    start: int,
    stop: int,
) -> None:
    """As `joseph.project`."""
    (places, below, upper), depth = knots, image.shape[1]
    pitch, room = depth + margin, depth + 2 * margin
    crossed = np.zeros(len(places) * pitch + margin, np.float32)
    sums = np.empty((2, len(fans), room), np.float32)
    most = lines["end_step"].max() if len(lines) else 0
    nears, weights = np.empty(most, np.int64), np.empty(most, np.float32)
    shares = np.empty_like(weights)
    for line in lines[start:stop]:
        begin, end, apart = line.first_step, line.end_step, line.side_stride * depth
        if begin >= end:
            continue
        trace_steps(line, begin, end - begin, depth, nears, weights)
        first_knot, last_knot = _passed(line, places, begin, end)
        for z in range(0, depth, LANES):
            simd.store(crossed, margin + first_knot * pitch + z, simd.zeros(LANES))
        for k in range(first_knot, last_knot):
            steps = _between(line, places, k, begin, end, shares)
            for z in range(0, depth, LANES):
                total = later = simd.zeros(LANES)
                for i in steps:
                    near = nears[i] + z
                    prefetch(image, near + LANES, apart)
                    low, high = simd.load(image, near, LANES), simd.load(image, near + apart, LANES)
                    values = low + weights[i] * (high - low)
                    total += values
                    later += shares[i] * values
                at = margin + k * pitch + z
                simd.store(crossed, at, simd.load(crossed, at, LANES) + (total - later))
                simd.store(crossed, at + pitch, later)
        for f in range(len(fans)):
            for ray in range(0, fans[f].planes * fans[f].rays_per_plane + 1, LANES):
                a = b = simd.zeros(LANES)
                for k in range(first_knot, last_knot + 1):
                    values = simd.load(crossed, margin + k * pitch + below[f, k] + ray, LANES)
                    a, b = a + values, b + upper[f, k] * values
                simd.store(sums, f * room + ray, a)
                simd.store(sums, (len(fans) + f) * room + ray, b)
        add_to_planes(line, fans, sums, sinogram)


@compiled
def back_project(
    sinogram: Array,
    lines: Array,
    fans: Array,
    margin: int,
    knots: Knots,
    image: Array,
    start: int,
    stop: int,
) -> None:
    """As `joseph.back_project`."""
    (places, below, upper), depth = knots, image.shape[1]
    room = depth + 2 * margin
    rays = np.zeros((len(fans), 2 * room + depth), np.float32)
    spread = np.empty(len(places) * depth, np.float32)
    nears, weights = np.empty(stop - start, np.int64), np.empty(stop - start, np.float32)
    shares = np.empty_like(weights)
    for line in lines:
        begin, end = max(start, line.first_step), min(stop, line.end_step)
        if begin >= end:
            continue
        from_planes(line, fans, sinogram, room, rays)
        trace_steps(line, begin, end - begin, depth, nears, weights)
        first_knot, last_knot = _passed(line, places, begin, end)
        for k in range(first_knot, last_knot + 1):
            for z in range(0, depth, LANES):
                total = simd.zeros(LANES)
                for f in range(len(fans)):
                    at = f * rays.shape[1] + room + z - below[f, k]
                    values = simd.load(rays, at, LANES)
                    total += values + upper[f, k] * (simd.load(rays, at - 1, LANES) - values)
                simd.store(spread, k * depth + z, total)
        apart = line.side_stride * depth
        for k in range(first_knot, last_knot):
            steps = _between(line, places, k, begin, end, shares)
            for z in range(0, depth, LANES):
                here = simd.load(spread, k * depth + z, LANES)
                rise = simd.load(spread, (k + 1) * depth + z, LANES) - here
                for i in steps:
                    values = here + shares[i] * rise
                    near, weight = nears[i] + z, weights[i]
                    prefetch(image, near + LANES, apart)
                    for at, share in ((near, np.float32(1) - weight), (near + apart, weight)):
                        simd.store(image, at, simd.load(image, at, LANES) + share * values)
