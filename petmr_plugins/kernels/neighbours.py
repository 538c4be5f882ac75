"""Loops over pairs of neighbouring voxels.

Each pair is stored once. ``pairs[z, y, n, x]`` belongs to voxel (z, y, x) and its neighbour at
``+offsets[n]``, and is zero where that neighbour lies outside the image. A row's pairs are
adjacent in memory, and the inner loop runs along x. Indices there are unsigned, which removes
numba's wrap-around checks and lets it vectorise.
"""

import numpy as np

from ..arrays import Array
from .compiler import compiled


@compiled
def _span(shape: tuple[int, ...], z: int, y: int, dx: int) -> tuple[np.uint64, ...]:
    """For neighbours in row (z, y) at x + dx: the first x, its neighbour's x, and how many."""
    count = max(0, shape[2] - abs(dx)) if 0 <= z < shape[0] and 0 <= y < shape[1] else 0
    return np.uint64(max(0, -dx)), np.uint64(max(0, dx)), np.uint64(count)


@compiled
def weighted_sum(
    pairs: Array, offsets: Array, image: Array, total: Array, start: int, stop: int
) -> None:
    """total_j = Σ_b pairs_jb image_b, over the neighbours on both sides of j."""
    for z in range(start, stop):
        for y in range(image.shape[1]):
            total[z, y] = 0
            for n in range(len(offsets)):
                dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
                here, there, count = _span(image.shape, z + dz, y + dy, dx)
                for i in range(count):
                    total[z, y, here + i] += (
                        pairs[z, y, n, here + i] * image[z + dz, y + dy, there + i]
                    )
                here, there, count = _span(image.shape, z - dz, y - dy, -dx)
                for i in range(count):
                    total[z, y, here + i] += (
                        pairs[z - dz, y - dy, n, there + i] * image[z - dz, y - dy, there + i]
                    )


@compiled
def gaussian_exponents(
    guides: Array, caps: Array, limits: Array, offsets: Array, pairs: Array, start: int, stop: int
) -> None:
    """pairs_jb = −Σ_k min(e_k, caps[k], limits[k] Σ_l e_l), with e_k = ½ (guides[k]_j −
    guides[k]_b)², and l over the other guides that have a finite limit. A NaN value has no say."""
    shape = guides.shape[1:]
    half, zero, one = np.float32(0.5), np.float32(0), np.float32(1)
    most = np.float32(60)  # exp(−most) is still a normal float32, and so are its sums
    evidence = np.empty((len(guides), shape[2]), np.float32)
    pooled, voices = np.empty(shape[2], np.float32), np.empty(shape[2], np.float32)
    for z in range(start, stop):
        for y in range(shape[1]):
            for n in range(len(offsets)):
                dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
                here, there, count = _span(shape, z + dz, y + dy, dx)
                pairs[z, y, n] = -np.inf
                for i in range(count):
                    pairs[z, y, n, here + i] = pooled[i] = voices[i] = 0
                for k in range(len(guides)):
                    votes = one if limits[k] < np.inf else zero
                    for i in range(count):
                        step = guides[k, z, y, here + i] - guides[k, z + dz, y + dy, there + i]
                        evidence[k, i] = min(half * step * step, most) if step == step else zero
                        pooled[i] += votes * evidence[k, i]
                        voices[i] += votes if step == step else zero
                for k in range(len(guides)):
                    cap, limit = caps[k], limits[k]
                    quorum = one if limit < np.inf else np.float32(np.inf)
                    for i in range(count):
                        confirmed = limit * max(pooled[i] - evidence[k, i], zero)
                        term = min(evidence[k, i], cap, confirmed if voices[i] > quorum else most)
                        pairs[z, y, n, here + i] = max(pairs[z, y, n, here + i] - term, -most)


@compiled
def scale_by_ends(
    pairs: Array, offsets: Array, by_offset: Array, by_voxel: Array, start: int, stop: int
) -> None:
    """pairs_jb *= by_offset[n] (by_voxel_j + by_voxel_b), and 0 for pairs that leave the image."""
    negligible = np.float32(1e-20)  # later products would be subnormal, which is very slow
    zero = np.float32(0)
    for z in range(start, stop):
        for y in range(by_voxel.shape[1]):
            for n in range(len(offsets)):
                dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
                here, there, count = _span(by_voxel.shape, z + dz, y + dy, dx)
                factor = by_offset[n]
                for i in range(count):
                    ends = by_voxel[z, y, here + i] + by_voxel[z + dz, y + dy, there + i]
                    weight = pairs[z, y, n, here + i] * ends
                    pairs[z, y, n, here + i] = weight * factor if weight > negligible else zero
