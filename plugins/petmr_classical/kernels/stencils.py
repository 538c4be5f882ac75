"""Loops over each voxel's neighbours, a row at a time so that the inner loop vectorises.

`offsets` (offset, 3) holds one of each opposite pair, as in `Neighbourhood`.
"""

import numpy as np

from petmr_plugins import Array, compiled

VALUE, GRADIENT, CURVATURE = range(3)


@compiled
def _beside(
    shape: tuple[int, ...], z: int, y: int, offset: Array, sign: int
) -> tuple[int, int, np.uint64, np.uint64, np.uint64]:
    """The neighbours' slice and row; the first x, its neighbour's x, and how many there are."""
    nz, ny, dx = z + sign * offset[0], y + sign * offset[1], sign * offset[2]
    count = max(0, shape[2] - abs(dx)) if 0 <= nz < shape[0] and 0 <= ny < shape[1] else 0
    return nz, ny, np.uint64(max(0, -dx)), np.uint64(max(0, dx)), np.uint64(count)


@compiled
def relative_differences(
    real: Array,
    imaginary: Array | None,
    size: Array,
    offsets: Array,
    weights: Array,
    gamma: np.float32,
    wanted: int,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Sums over the neighbours of terms in φ = |d|² / s, with d = x_j − x_b and
    s = size_j + size_b + γ |d|.

    `out` is (3, z, y, x) and starts at zero. The first gets φ or its curvature. For the gradient,
    it gets ∂φ/∂size_j, and the other two get ∂φ/∂d.
    """
    two = np.float32(2)
    for z in range(start, stop):
        for y in range(real.shape[1]):
            for n in range(2 * len(offsets)):
                nz, ny, here, there, count = _beside(
                    real.shape, z, y, offsets[n // 2], 1 - n % 2 * 2
                )
                weight = weights[n // 2]
                for i in range(count):
                    j, b = here + i, there + i
                    along, across = real[z, y, j] - real[nz, ny, b], np.float32(0)
                    distance = abs(along)
                    if imaginary is not None:
                        across = imaginary[z, y, j] - imaginary[nz, ny, b]
                        distance = np.sqrt(along * along + across * across)
                    inverse = np.float32(1) / (size[z, y, j] + size[nz, ny, b] + gamma * distance)
                    share = distance * inverse
                    if wanted == VALUE:
                        out[0, z, y, j] += weight * distance * share
                    elif wanted == CURVATURE:
                        out[0, z, y, j] += (
                            weight * two * (two * size[nz, ny, b] * inverse) ** 2 * inverse
                        )
                    else:
                        pull = weight * inverse * (two - gamma * share)
                        out[0, z, y, j] -= weight * share * share
                        out[1, z, y, j] += pull * along
                        if imaginary is not None:
                            out[2, z, y, j] += pull * across


@compiled
def _unlikeness(guides: Array, z: int, y: int, offset: Array, sign: int, row: Array) -> None:
    """Squared distance in the guides to one neighbour; infinite outside. NaN has no say."""
    nz, ny, here, there, count = _beside(guides.shape[1:], z, y, offset, sign)
    row[:] = np.inf
    for i in range(count):
        row[here + i] = 0
    for k in range(len(guides)):
        for i in range(count):
            step = guides[k, z, y, here + i] - guides[k, nz, ny, there + i]
            row[here + i] += step * step if step == step else np.float32(0)


@compiled
def choose_neighbours(
    guides: Array, offsets: Array, wanted: int, chosen: Array, start: int, stop: int
) -> None:
    """`chosen` (2, z, y, offset, x), for + and − each offset, sums to 1 over each voxel's `wanted`
    most similar neighbours. Those that tie with the last are chosen too."""
    width = guides.shape[3]
    rows, best = (
        np.empty((2, len(offsets), width), np.float32),
        np.empty((wanted, width), np.float32),
    )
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
                            best[rank, x], row[x] = (
                                min(best[rank, x], row[x]),
                                max(best[rank, x], row[x]),
                            )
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
