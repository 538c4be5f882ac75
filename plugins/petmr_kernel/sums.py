"""The loop over neighbours that applies a kernel matrix, or its transpose.

No weight is stored: a 5³ kernel would take 125 images, and reading them is no quicker than working
them out again. Every image is flat, with a margin so wide that each neighbour lies at a fixed jump
from its voxel, and no index needs a check. The loop takes `LANES` voxels at a time. It gathers in
both directions, so each thread writes its own blocks alone.
"""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

simd = petmr.simd

LANES = 32
_MOST = np.float32(40)  # products with smaller weights would be subnormal, which is very slow
_TINY = np.float32(1e-20)  # stands for 0, whose sign would cost `maximum` a second instruction


@petmr.compiled
def weighted_sums(
    blocks: Array,
    jumps: Array,
    distance_terms: Array,
    guides: Array,
    guide_features: Array,
    own: Array,
    own_features: Array,
    own_scale: Array,
    is_transposed: bool,
    images: Array,
    sums: Array,
    start: int,
    stop: int,
) -> None:
    """sums_j = Σ_n exp(−e_jb) images_b with b = j + jumps[n], for both of two `images`, where

        e_jb = distance_terms[n] + Σ_f (guides_{j+f} − guides_{b+f})²
                                 + Σ_f (own_{j+f} − own_{b+f})² own_scale_j²

    over each image's features f; transposed, it is e_bj. A feature that is NaN has no say. `blocks`
    holds the first j of each run of `LANES` voxels.
    """
    pitch = images.shape[1]
    for j in blocks[start:stop]:
        first = second = simd.zeros(LANES)
        for n in range(len(jumps)):
            b = j + jumps[n]
            exponent = simd.zeros(LANES) - distance_terms[n]
            for f in guide_features:
                step = simd.load(guides, j + f, LANES) - simd.load(guides, b + f, LANES)
                exponent -= simd.maximum(step * step, _TINY)
            for f in own_features:
                step = simd.load(own, j + f, LANES) - simd.load(own, b + f, LANES)
                step = step * simd.load(own_scale, b if is_transposed else j, LANES)
                exponent -= simd.maximum(step * step, _TINY)
            weight = simd.exp(simd.maximum(exponent, -_MOST))
            first += weight * simd.load(images, b, LANES)
            second += weight * simd.load(images, pitch + b, LANES)
        simd.store(sums, j, first)
        simd.store(sums, pitch + j, second)
