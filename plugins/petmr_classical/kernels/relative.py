"""The gradient of the relative difference prior on a real image, which SVRG needs at every step.

Three slices at a time are held with a border, in which a voxel's size is infinite. Pairs with it
then add nothing, so the sum over the neighbours has no edge cases, and stays in registers.
"""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

simd = petmr.simd

_LANES = 16


@compiled
def _hold(image: Array, z: int, unit: np.float32, epsilon: np.float32, held: Array) -> None:
    """Move the slices of `held` (value or size, slice, y, x) down, and put slice `z` on top."""
    area = held.shape[2] * held.shape[3]
    for index in range(0, 2 * area, _LANES):
        for first in (index, index + 3 * area):
            simd.store(held, first, simd.load(held, first + area, _LANES))
    if not 0 <= z < len(image):
        held[0, 2], held[1, 2] = 0, np.inf
        return
    for y in range(image.shape[1]):
        for x in range(image.shape[2]):
            held[0, 2, y + 1, x + 1] = value = image[z, y, x] / unit
            held[1, 2, y + 1, x + 1] = abs(value) + epsilon / unit / np.float32(2)


@compiled
def real_gradient(
    image: Array,
    offsets: Array,
    weights: Array,
    unit: np.float32,
    epsilon: np.float32,
    gamma: np.float32,
    slope: Array,
    start: int,
    stop: int,
) -> None:
    """slope_j = Σ_b weights (r (2 − γ |r|) ∓ r²), with r = d / (|x_j| + |x_b| + γ |d| + ε) and
    d = x_j − x_b. The sign is against that of x_j; at 0 a PET voxel can only grow."""
    _, height, width = image.shape
    pitch = (width // _LANES + 2) * _LANES
    area, held = (height + 2) * pitch, np.zeros((2, 3, height + 2, pitch), np.float32)
    jumps = offsets[:, 0] * area + offsets[:, 1] * pitch + offsets[:, 2]
    pulls, squares = np.empty(pitch, np.float32), np.empty(pitch, np.float32)
    held[1] = np.inf
    for z in range(start - 2, stop):
        _hold(image, z + 1, unit, epsilon, held)
        for y in range(height if z >= start else 0):
            for x in range(0, width, _LANES):
                here = area + (y + 1) * pitch + x + 1
                value, size = (
                    simd.load(held, here, _LANES),
                    simd.load(held, 3 * area + here, _LANES),
                )
                pull = square = simd.zeros(_LANES)
                for n in range(len(jumps)):
                    for there in (here + jumps[n], here - jumps[n]):
                        step = value - simd.load(held, there, _LANES)
                        sizes = size + simd.load(held, 3 * area + there, _LANES)
                        ratio = step / (sizes + gamma * simd.maximum(step, 0 - step))
                        pull += weights[n] * ratio * (2 - gamma * simd.maximum(ratio, 0 - ratio))
                        square += weights[n] * ratio * ratio
                simd.store(pulls, x, pull)
                simd.store(squares, x, square)
            for x in range(width):
                slope[z, y, x] = pulls[x] + (squares[x] if image[z, y, x] < 0 else -squares[x])
