"""The sums of `joseph` with time of flight: each ray has one for each of its `nodes`.

Memory layout: as in `joseph`, a block of steps is interpolated in-plane once, into columns that
stay in the first cache. Each fan then passes between those and the few nodes that the block meets.
"""

import math
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

from .joseph import AHEAD, LANES, STEPS, prefetch, ray_weight, trace_slices, trace_steps
from .nodes import RAYS, Nodes, from_bins, to_bins
from .timing import along_ray_mm

simd = petmr.simd


@compiled
def _trace_rays(
    line: Any, fans: Array, nodes: Nodes, begin: int, end: int, rays: Array
) -> tuple[int, int]:
    """For each fan: where step 0 lies among the nodes, less ½; how far a step goes; and its weight.

    Returns a range of nodes that holds all which these steps meet.
    """
    middle, low, high = len(nodes.by_node.first) // 2, math.inf, -math.inf
    for f in range(len(fans)):
        origin_mm, step_mm = along_ray_mm(line, fans[f])
        origin, slope = middle - 0.5 + origin_mm / nodes.spacing_mm, step_mm / nodes.spacing_mm
        rays[f, 0], rays[f, 1], rays[f, 2] = origin, slope, ray_weight(line, fans[f])
        for step in (begin, end - 1):
            low, high = min(low, origin + slope * step), max(high, origin + slope * step)
    return int(low - 1e-6), int(high + 1e-6) + 3


@compiled
def _trace_nodes(rays: Array, first: int, lowest: Array, shares: Array) -> None:
    """For each fan, and each step from `first`: the lowest of its three nodes, and their shares."""
    for f in range(len(rays)):
        origin, slope, half = rays[f, 0], rays[f, 1], np.float32(rays[f, 2] / 2)
        for i in range(STEPS):
            place = origin + slope * np.int32(first + i)
            lowest[f, i] = np.int32(np.floor(place))
            past = np.float32(place - np.floor(place))
            short = np.float32(1) - past
            shares[f, 0, i], shares[f, 2, i] = half * short * short, half * past * past
            shares[f, 1, i] = half + (half + half) * short * past


@compiled
def _workspace(fans: Array, nodes: Nodes, depth: int, margin: int) -> tuple[Any, ...]:
    """What both directions need: the buffers, and then the tables of a block of steps."""
    (count, timings), block = nodes.by_node.values.shape, (len(fans), STEPS)
    crossed = np.zeros(STEPS * (depth + margin) + margin, np.float32)
    sums = np.empty((count, len(nodes.planes)), np.float32)
    buffers = crossed, sums, np.empty((timings, LANES), np.float32), np.empty((len(fans), 3))
    in_plane = np.empty(STEPS + AHEAD, np.int64), np.empty(STEPS + AHEAD, np.float32)
    axial = np.empty(block, np.int32), np.empty(block, np.float32)
    along = np.empty(block, np.int32), np.empty((len(fans), 3, STEPS), np.float32)
    return buffers, in_plane, axial, along


@compiled
def project(
    image: Array,
    lines: Array,
    fans: Array,
    margin: int,
    nodes: Nodes,
    sinogram: Array,
    start: int,
    stop: int,
) -> None:
    """As `joseph.project`, into an empty sinogram (line, plane, timing)."""
    depth, first_rays, width = image.shape[1], nodes.first_rays, len(nodes.planes)
    buffers, (nears, weights), (below, upper), along = _workspace(fans, nodes, depth, margin)
    (crossed, sums, tile, rays), (lowest, shares), pitch = buffers, along, depth + margin
    for line in lines[start:stop]:
        begin, end, apart = line.first_step, line.end_step, line.side_stride * depth
        if begin >= end:
            continue
        used = _trace_rays(line, fans, nodes, begin, end, rays)
        for at in range(used[0] * width, used[1] * width, LANES):
            simd.store(sums, at, simd.zeros(LANES))
        for first in range(begin, end, STEPS):
            steps = min(STEPS, end - first)
            trace_steps(line, first, steps + AHEAD, depth, nears, weights)
            trace_slices(line, fans, first, below, upper)
            _trace_nodes(rays, first, lowest, shares)
            for i in range(steps):
                near, far, weight, ahead = nears[i], nears[i] + apart, weights[i], nears[i + AHEAD]
                for z in range(0, depth, LANES):
                    prefetch(image, ahead + z, apart)
                    low, high = simd.load(image, near + z, LANES), simd.load(image, far + z, LANES)
                    simd.store(crossed, margin + i * pitch + z, low + weight * (high - low))
            for f in range(len(fans)):
                first_ray, count = first_rays[f], first_rays[f + 1] - first_rays[f]
                for i in range(np.uint64(steps)):
                    column = margin + np.int64(i) * pitch + below[f, i]
                    node, u = lowest[f, i] * width + first_ray, upper[f, i]
                    a, b, c = shares[f, 0, i], shares[f, 1, i], shares[f, 2, i]
                    for ray in range(0, count, RAYS):
                        under = simd.load(crossed, column + ray, RAYS)
                        values = under + u * (simd.load(crossed, column + ray + 1, RAYS) - under)
                        at = node + ray
                        simd.store(sums, at, simd.load(sums, at, RAYS) + a * values)
                        at += width
                        simd.store(sums, at, simd.load(sums, at, RAYS) + b * values)
                        at += width
                        simd.store(sums, at, simd.load(sums, at, RAYS) + c * values)
        to_bins(nodes, used, sums, tile, sinogram[line.row])


@compiled
def back_project(
    sinogram: Array,
    lines: Array,
    fans: Array,
    margin: int,
    nodes: Nodes,
    image: Array,
    start: int,
    stop: int,
) -> None:
    """As `joseph.back_project`. A thread works out only the nodes that its own steps meet."""
    depth, first_rays, width = image.shape[1], nodes.first_rays, len(nodes.planes)
    buffers, (nears, weights), (below, upper), along = _workspace(fans, nodes, depth, margin)
    (crossed, sums, tile, rays), (lowest, shares), pitch = buffers, along, depth + margin
    for line in lines:
        begin, end = max(start, line.first_step), min(stop, line.end_step)
        if begin >= end:
            continue
        used, apart = _trace_rays(line, fans, nodes, begin, end, rays), line.side_stride * depth
        from_bins(nodes, used, sinogram[line.row], tile, sums)
        for first in range(begin - begin % STEPS, end, STEPS):
            skipped, steps = max(0, begin - first), min(STEPS, end - first)
            trace_steps(line, first, steps + AHEAD, depth, nears, weights)
            trace_slices(line, fans, first, below, upper)
            _trace_nodes(rays, first, lowest, shares)
            for f in range(len(fans)):
                first_ray, count = first_rays[f], first_rays[f + 1] - first_rays[f]
                for i in range(np.uint64(skipped), np.uint64(steps)):
                    column = margin + np.int64(i) * pitch + below[f, i]
                    node, u = lowest[f, i] * width + first_ray, upper[f, i]
                    a, b, c = shares[f, 0, i], shares[f, 1, i], shares[f, 2, i]
                    earlier = simd.zeros(RAYS)
                    for ray in range(0, count, RAYS):
                        values = a * simd.load(sums, node + ray, RAYS)
                        values += b * simd.load(sums, node + width + ray, RAYS)
                        values += c * simd.load(sums, node + 2 * width + ray, RAYS)
                        total = simd.load(crossed, column + ray, RAYS)
                        total += (np.float32(1) - u) * values + u * simd.delayed(earlier, values)
                        simd.store(crossed, column + ray, total)
                        earlier = values
            for i in range(skipped, steps):
                near, far, weight, ahead = nears[i], nears[i] + apart, weights[i], nears[i + AHEAD]
                for z in range(0, depth, LANES):
                    prefetch(image, ahead + z, apart)
                    spread = simd.load(crossed, margin + i * pitch + z, LANES)
                    simd.store(crossed, margin + i * pitch + z, simd.zeros(LANES))
                    for at, share in ((near + z, np.float32(1) - weight), (far + z, weight)):
                        simd.store(image, at, simd.load(image, at, LANES) + share * spread)
