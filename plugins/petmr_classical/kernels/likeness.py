"""Each voxel's most similar neighbours, a row at a time so that the inner loops vectorise."""

from functools import partial

import numpy as np

from petmr_plugins import Array, Neighbourhood, compiled, in_threads


def most_alike(guides: list[Array], cube: Neighbourhood, count: int) -> Array:
    """(2, z, y, offset, x), for + and − each offset. It sums to 1 over each voxel's `count` most
    similar neighbours. Those that tie with the last are chosen too."""
    stack = np.array(guides, np.float32).reshape(len(guides), *cube.grid.shape)
    chosen = np.empty((2, *cube.pairs_shape), np.float32)
    in_threads(partial(_choose, stack, cube.offsets, count, chosen), chosen.shape[1])
    return chosen


@compiled
def _unlikeness(guides: Array, z: int, y: int, offset: Array, sign: int, row: Array) -> None:
    """Squared distance in the guides to one neighbour; infinite outside. NaN has no say."""
    _, depth, height, width = guides.shape
    nz, ny, dx = z + sign * offset[0], y + sign * offset[1], sign * offset[2]
    count = np.uint64(max(0, width - abs(dx)) if 0 <= nz < depth and 0 <= ny < height else 0)
    here, there = np.uint64(max(0, -dx)), np.uint64(max(0, dx))
    row[:] = np.inf
    for i in range(count):
        row[here + i] = 0
    for k in range(len(guides)):
        for i in range(count):
            step = guides[k, z, y, here + i] - guides[k, nz, ny, there + i]
            row[here + i] += step * step if step == step else np.float32(0)


@compiled
def _choose(
    guides: Array, offsets: Array, wanted: int, chosen: Array, start: int, stop: int
) -> None:
    width = guides.shape[3]
    rows = np.empty((2, len(offsets), width), np.float32)
    best = np.empty((wanted, width), np.float32)
    row, total = np.empty(width, np.float32), np.empty(width, np.float32)
    for z in range(start, stop):
        for y in range(guides.shape[2]):
            best[:] = np.finfo(np.float32).max
            for side in range(2):
                for n in range(len(offsets)):
                    _unlikeness(guides, z, y, offsets[n], 1 - 2 * side, row)
                    for x in range(width):
                        rows[side, n, x] = row[x]
                    for rank in range(wanted):  # an insertion sort of all voxels of the row at once
                        for x in range(width):
                            held, new = best[rank, x], row[x]
                            best[rank, x], row[x] = min(held, new), max(held, new)
            total[:] = 0
            for side in range(2):
                for n in range(len(offsets)):
                    for x in range(width):
                        total[x] += rows[side, n, x] <= best[wanted - 1, x]
            for side in range(2):
                for n in range(len(offsets)):
                    for x in range(width):
                        is_chosen = rows[side, n, x] <= best[wanted - 1, x]
                        chosen[side, z, y, n, x] = np.float32(1) / total[x] if is_chosen else 0
