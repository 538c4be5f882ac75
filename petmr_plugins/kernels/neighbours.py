"""Loops over pairs of neighbouring voxels.

Each pair is stored once, in a flat array. With ``first, end, base, pitch = rows[z, y]``, that of
voxel (z, y, x) and its neighbour at ``+offsets[n]`` lies at ``base + n × pitch + x``. It counts if
x is in ``range(first, end)``, and the neighbour in the image. The pairs far outweigh the images, so
a kernel reads each of them once, and serves both of its ends. A thread therefore starts a few
slices early, but writes only its own.

The inner loops run along x. Indices there are unsigned, which removes numba's wrap-around checks
and lets it vectorise.
"""

import numpy as np

from ..base.arrays import Array
from ..simd import exp, load, maximum, minimum, store, zeros
from .compiler import compiled

LANES = 16


@compiled
def _span(
    shape: tuple[int, ...], rows: Array, z: int, y: int, offsets: Array, n: int
) -> tuple[np.uint64, ...]:
    """Of the pairs of row (z, y) at offset n: where the first lies, its x, its neighbour's x, and
    how many there are."""
    dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
    first, end = max(rows[z, y, 0], -dx), min(rows[z, y, 1], shape[2] - dx)
    count = max(0, end - first) if z + dz < shape[0] and 0 <= y + dy < shape[1] else 0
    pair = rows[z, y, 2] + n * rows[z, y, 3] + first
    return np.uint64(pair), np.uint64(first), np.uint64(first + dx), np.uint64(count)


@compiled
def pair_sums(
    pairs: Array,
    offsets: Array,
    rows: Array,
    parts: Array | None,
    sums: Array,
    start: int,
    stop: int,
) -> None:
    """sums_j = Σ_b pairs_jb (x_j − x_b) for each image x of `parts` (part, z, y, x), over the
    neighbours on both sides of j. Without any, it is Σ_b pairs_jb."""
    shape = sums.shape[1:]
    near, unused = np.empty((len(sums), shape[2]), np.float32), np.zeros(shape[2], np.float32)
    sums[:, start:stop] = 0
    for z in range(max(0, start - offsets[-1, 0]), stop):
        for y in range(shape[1]):
            near[:] = 0
            for n in range(len(offsets)):
                dz, dy = offsets[n, 0], offsets[n, 1]
                pair, here, there, count = _span(shape, rows, z, y, offsets, n)
                for p in range(len(sums) if count and z + dz >= start else 0):
                    far = sums[p, z + dz, y + dy] if z + dz < stop else unused
                    for i in range(count):
                        flow = pairs[pair + i]
                        if parts is None:
                            far[there + i] += flow
                        else:
                            flow *= parts[p, z, y, here + i] - parts[p, z + dz, y + dy, there + i]
                            far[there + i] -= flow
                        near[p, here + i] += flow
            for p in range(len(sums) if z >= start else 0):
                for x in range(shape[2]):
                    sums[p, z, y, x] += near[p, x]


@compiled
def similarities(
    guides: Array,
    caps: Array,
    limits: Array,
    shape: tuple[int, ...],
    offsets: Array,
    rows: Array,
    pairs: Array,
    start: int,
    stop: int,
) -> None:
    """pairs_jb = exp(−Σ_k min(e_k, caps[k], limits[k] Σ_l e_l)), with e_k = (guides[k]_j −
    guides[k]_b)², and l over the other guides that have a limit; those come first.

    `guides` is (guide, voxel), with `LANES` spare voxels. A NaN value has no say, but confirms.
    """
    pitch = guides.shape[1]
    most = np.float32(60)  # exp(−most) is still a normal float32, and so are its sums
    tiny = np.float32(1e-20)  # stands for 0, whose sign would cost `maximum` a second instruction
    evidence = np.empty(len(guides) * LANES, np.float32)
    row = np.empty(shape[2] + LANES, np.float32)
    for z in range(start, stop):
        for y in range(shape[1]):
            for n in range(len(offsets)):
                dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
                pair, here, _, count = _span(shape, rows, z, y, offsets, n)
                first = (z * shape[1] + y) * shape[2] + np.int64(here)
                jump = (dz * shape[1] + dy) * shape[2] + dx
                for x in range(0, np.int64(count), LANES):
                    pooled = total = zeros(LANES)
                    for k in range(len(guides)):
                        at = k * pitch + first + x
                        step = load(guides, at, LANES) - load(guides, at + jump, LANES)
                        if k < len(limits):
                            own = minimum(most, step * step)
                            pooled += minimum(own, np.inf)
                            store(evidence, k * LANES, maximum(own, tiny))
                        else:
                            total -= minimum(maximum(step * step, tiny), caps[k])
                    for k in range(len(limits)):
                        own = load(evidence, k * LANES, LANES)
                        total -= minimum(minimum(own, caps[k]), limits[k] * (pooled - own))
                    store(row, x, exp(maximum(total, -most)))
                for i in range(count):
                    pairs[pair + i] = row[i]


@compiled
def scale_by_ends(
    pairs: Array,
    offsets: Array,
    rows: Array,
    by_offset: Array,
    by_voxel: Array,
    start: int,
    stop: int,
) -> None:
    """pairs_jb *= by_offset[n] (by_voxel_j + by_voxel_b)."""
    negligible = np.float32(1e-20)  # later products would be subnormal, which is very slow
    zero = np.float32(0)
    for z in range(start, stop):
        for y in range(by_voxel.shape[1]):
            for n in range(len(offsets)):
                dz, dy = offsets[n, 0], offsets[n, 1]
                pair, here, there, count = _span(by_voxel.shape, rows, z, y, offsets, n)
                factor = by_offset[n]
                for i in range(count):
                    ends = by_voxel[z, y, here + i] + by_voxel[z + dz, y + dy, there + i]
                    weight = pairs[pair + i] * ends
                    pairs[pair + i] = weight * factor if weight > negligible else zero
