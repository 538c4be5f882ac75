"""The loops over events and over lines of response.

A line is the flat index of a (view, bin), and sinograms are (line, plane). A pose is a matrix on
the gantry's (x, y, z). The helpers take numbers alone: numba would count an array's references in
each call, which is many times their work.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from petmr_plugins import Array, compiled

from .tables import Sizes, Tables

Four: TypeAlias = tuple[float, float, float, float]
Moved: TypeAlias = tuple[float, float, int, int, int, int]
_BITS = 24


@compiled
def count_coarsely(
    crystals: Array, is_prompt: Array, line_nodes: Array, plane_nodes: Array, counts: Array
) -> None:
    """Share each prompt between two coarse lines and two coarse planes. The nodes, by the pair of
    detectors and of rings, are the first of the two with the share of the second; or negative."""
    around, one = np.uint32(len(line_nodes)), np.uint64(1)
    for event in range(np.uint64(len(crystals))):
        if not is_prompt[event]:
            continue
        ring, detector = divmod(crystals[event, 0], around)
        far_ring, far_detector = divmod(crystals[event, 1], around)
        across, along = line_nodes[detector, far_detector], plane_nodes[ring, far_ring]
        if across < 0:
            across, along = line_nodes[far_detector, detector], plane_nodes[far_ring, ring]
        if min(across, along) >= 0:
            i, k = np.int32(across), np.int32(along)
            u, w = across - np.float32(i), along - np.float32(k)
            row, column = np.uint64(i), np.uint64(k)
            counts[row, column] += np.float32(1) - u - w + u * w
            counts[row, column + one] += w - u * w
            counts[row + one, column] += u - u * w
            counts[row + one, column + one] += u * w


@compiled
def _row(table: Array, index: int) -> Four:
    return table[index, 0], table[index, 1], table[index, 2], table[index, 3]


@compiled
def _moved(sizes: Sizes, pose: tuple[Four, ...], ends: Four, apart: int) -> Moved:
    """Where the lines go whose rings are `apart`: their fractional view and ring difference; and
    in fixed point their place in `offsets` and their ring sum, each at ring sum 0 and its slope."""
    (cos, sin, s, half), (mx, my, mz), step = ends, pose, sizes.ring_mm / 2
    x, y, z = half * sin, -half * cos, -apart * step
    ux, uy = mx[0] * x + mx[1] * y + mx[2] * z, my[0] * x + my[1] * y + my[2] * z
    shrink = 1 / math.sqrt(ux * ux + uy * uy)
    rise = (mz[0] * x + mz[1] * y + mz[2] * z) * shrink
    x, y, z = s * cos, s * sin, -(sizes.rings - 1) * step
    px, py = mx[0] * x + mx[1] * y + mx[3], my[0] * x + my[1] * y + my[3]
    cos, sin = -uy * shrink, ux * shrink
    s, s_by_z = px * cos + py * sin, mx[2] * cos + my[2] * sin
    height = mz[0] * x + mz[1] * y + mz[3] - rise * (px * sin - py * cos)
    height_by_z = mz[2] - rise * (mx[2] * sin - my[2] * cos)
    return (
        (math.atan2(sin, cos) - sizes.first_angle) * sizes.views / math.pi,
        -rise * math.sqrt(max(0.0, sizes.radius_mm**2 - s * s)) / step,
        int((s + s_by_z * z + sizes.radius_mm) * sizes.per_mm * 2**_BITS),
        int(s_by_z * step * sizes.per_mm * 2**_BITS),
        int(((height + height_by_z * z - z) / step + 0.5) * 2**_BITS),
        int(height_by_z * 2**_BITS),
    )


@compiled
def _view(sizes: Sizes, moved: Moved, is_odd: int) -> tuple[Any, ...]:
    """The nearest one's middle line; −1 if it sees the line from behind; and what takes a ring sum
    to twice the first ring."""
    nearest = np.int64(moved[0] + is_odd * sizes.interleave + 0.5 + 2 * sizes.views)
    turns = (nearest >= sizes.views) + (nearest >= 2 * sizes.views) + (nearest >= 3 * sizes.views)
    way = 1 - 2 * (turns & 1)
    middle = (nearest - turns * sizes.views) * sizes.bins + sizes.bins // 2
    return middle, way, np.int64(np.floor(1 - way * moved[1]))


@compiled
def _fine(moved: Moved, ring_sum: int, size: int) -> np.uint64:
    return min(np.uint64(moved[2] + moved[3] * ring_sum >> _BITS), np.uint64(size - 1))


@compiled
def _nearest(
    sizes: Sizes, moved: Moved, view: tuple[int, int, int], offset: int, ring_sum: int
) -> tuple[int, np.uint64, np.uint64]:
    """The line and the two rings that are nearest to a `_moved` one; −1 beyond the sinogram."""
    middle, way, to_first = view
    ring_sum = moved[4] + moved[5] * ring_sum >> _BITS
    first = ring_sum + to_first >> 1
    one, two = np.uint64(first), np.uint64(ring_sum - first)  # a negative one becomes huge
    is_inside = np.uint64(way * offset + (sizes.bins >> 1)) < np.uint64(sizes.bins)
    is_inside &= max(one, two) < np.uint64(sizes.rings)
    return middle + way * offset if is_inside else -1, one, two


@compiled
def find_bins(
    crystals: Array,
    is_prompt: Array,
    poses: Array,
    chosen: Array,
    tables: Tables,
    bins: Array,
    start: int,
    stop: int,
) -> None:
    """The flat bin of each prompt after its `chosen` pose, or −1. `poses` is (4 × pose, 4)."""
    sizes, lines, planes, per_pair, ends, offsets = tables
    for event in range(start, stop):
        first, one = divmod(crystals[event, 0], np.uint32(len(lines)))
        second, two = divmod(crystals[event, 1], np.uint32(len(lines)))
        if lines[one, two] < 0:
            first, one, second, two = second, two, first, one
        bins[event], line, at = -1, lines[one, two], 4 * chosen[event]
        if not is_prompt[event] or min(line, planes[first, second]) < 0:
            continue
        if abs(ends[line, 2]) > sizes.reach_mm:
            bins[event] = line * len(per_pair) + planes[first, second]
        else:
            pose = _row(poses, at), _row(poses, at + 1), _row(poses, at + 2)
            moved = _moved(sizes, pose, _row(ends, line), np.int64(second) - np.int64(first))
            ring_sum = np.int64(first + second)
            offset = offsets[_fine(moved, ring_sum, len(offsets))]
            view = _view(sizes, moved, offset & 1)
            new_line, near, far = _nearest(sizes, moved, view, offset, ring_sum)
            if new_line >= 0 and planes[near, far] >= 0:
                bins[event] = new_line * len(per_pair) + planes[near, far]


@compiled
def count(bins: Array, counts: Array) -> None:
    for bin_ in bins:
        if bin_ >= 0:
            counts[bin_] += 1


@compiled
def move_means(
    sources: tuple[Array, Array],
    shares: Array,
    matrix: Array,
    tables: Tables,
    targets: tuple[Array, Array],
    start: int,
    stop: int,
) -> None:
    """Add a share of each source to its target, where `find_bins` would send its events. The pairs
    of rings in a plane count alike. It writes only the views from `start` to `stop`."""
    sizes, _, planes, per_pair, all_ends, offsets = tables
    (source, other_source), (target, other_target) = sources, targets
    pose = _row(matrix, 0), _row(matrix, 1), _row(matrix, 2)
    lowest, highest = start * sizes.bins, stop * sizes.bins
    for line in range(np.uint64(len(all_ends))):
        ends = _row(all_ends, line)
        if abs(ends[2]) > sizes.reach_mm or not _may_reach(sizes, pose, ends, start, stop):
            continue
        for apart in range(-sizes.most_apart, sizes.most_apart + 1):
            moved = _moved(sizes, pose, ends, apart)
            even, odd = _view(sizes, moved, 0), _view(sizes, moved, 1)
            for first in range(max(0, -apart), min(sizes.rings, sizes.rings - apart)):
                ring_sum = 2 * first + apart
                offset = offsets[_fine(moved, ring_sum, len(offsets))]
                view = odd if offset & 1 else even
                new_line, near, far = _nearest(sizes, moved, view, offset, ring_sum)
                if lowest <= new_line < highest:
                    plane = planes[np.uint64(first), np.uint64(first + apart)]
                    if min(plane, planes[near, far]) >= 0:
                        old, new = (
                            np.uint64(plane),
                            (np.uint64(new_line), np.uint64(planes[near, far])),
                        )
                        target[new] += shares[0] * per_pair[old] * source[line, old]
                        other_target[new] += shares[1] * per_pair[old] * other_source[line, old]


@compiled
def _may_reach(sizes: Sizes, pose: tuple[Four, ...], ends: Four, start: int, stop: int) -> bool:
    """The steepest lines turn furthest, one to each side."""
    one = _moved(sizes, pose, ends, -sizes.most_apart)[0]
    two = _moved(sizes, pose, ends, sizes.most_apart)[0]
    whole = sizes.views
    spread = abs((two - one + whole) % (2 * whole) - whole)
    away = abs((one - (start + stop) / 2 + whole / 2) % whole - whole / 2)
    return away <= (stop - start) / 2 + spread + 2
