"""The sums over each voxel's neighbours that the relative difference prior needs.

Three slices at a time are held with a border, in which a voxel's size is infinite. Pairs with it
then add nothing, so the sum over the neighbours has no edge cases, and stays in registers.
"""

from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

simd = petmr.simd

VALUE, GRADIENT, CURVATURE = range(3)
_LANES = 16


@compiled
def _hold(image: Array, z: int, unit: np.float32, epsilon: np.float32, held: Array) -> None:
    """Move the slices of `held` (size or part, slice, y, x) down, and put slice `z` on top."""
    area = held.shape[2] * held.shape[3]
    for first in range(0, held.size, 3 * area):
        for index in range(first, first + 2 * area, _LANES):
            simd.store(held, index, simd.load(held, index + area, _LANES))
    if not 0 <= z < len(image):
        held[0, 2], held[1:, 2] = np.inf, 0
        return
    for y in range(image.shape[1]):
        for x in range(image.shape[2]):
            held[1, 2, y + 1, x + 1] = real = image[z, y, x].real / unit
            size = abs(real)
            if np.iscomplexobj(image):
                held[2, 2, y + 1, x + 1] = imaginary = image[z, y, x].imag / unit
                size = np.sqrt(real * real + imaginary * imaginary)
            held[0, 2, y + 1, x + 1] = size + epsilon / unit / np.float32(2)


@compiled
def _pair(held: Array, j: int, b: int, gamma: np.float32, is_complex: bool) -> tuple[Any, ...]:
    """For the voxels from `j` and `b` on: the two parts of d / s, |d| / s, |d|, and 1 / s."""
    part = 3 * held.shape[2] * held.shape[3]
    sizes = simd.load(held, j, _LANES) + simd.load(held, b, _LANES)
    along = simd.load(held, part + j, _LANES) - simd.load(held, part + b, _LANES)
    if is_complex:
        across = simd.load(held, 2 * part + j, _LANES) - simd.load(held, 2 * part + b, _LANES)
        distance = simd.sqrt(along * along + across * across)
        inverse = 1 / (sizes + gamma * distance)
        return along * inverse, across * inverse, distance * inverse, distance, inverse
    distance = simd.maximum(along, 0 - along)
    s = sizes + gamma * distance
    ratio = along / s
    return ratio, simd.zeros(_LANES), simd.maximum(ratio, 0 - ratio), distance, 1 / s


@compiled
def _by_kappa(terms: Any, kappa: Array | None, b: int) -> Any:
    """The test is settled when it is compiled, so it costs nothing."""
    if kappa is None:
        return terms
    return terms * simd.load(kappa, b, _LANES)


def bordered(kappa: Array) -> Array:
    """In the layout of the slices that are held, with an empty one at each end."""
    width = kappa.shape[2]
    return np.pad(
        np.float32(kappa), ((1, 1), (1, 1), (1, (width // _LANES + 2) * _LANES - width - 1))
    )


@compiled
def neighbour_sums(
    image: Array,
    kappa: Array | None,
    offsets: Array,
    weights: Array,
    unit: np.float32,
    epsilon: np.float32,
    gamma: np.float32,
    wanted: int,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Σ_b weights κ_b φ or a derivative by x_j, in units of `unit`, for

        φ = |d|² / s,   d = x_j − x_b,   s = |x_j| + |x_b| + γ |d| + ε

    `offsets` (offset, 3) holds one of each opposite pair. `kappa` is `bordered`.
    `out` is (part, z, y, x); only the gradient of a complex image has a second part.
    """
    (_, height, width), is_complex = image.shape, np.iscomplexobj(image)
    pitch = (width // _LANES + 2) * _LANES
    area, held = (height + 2) * pitch, np.zeros((2 + is_complex, 3, height + 2, pitch), np.float32)
    jumps = offsets[:, 0] * area + offsets[:, 1] * pitch + offsets[:, 2]
    held[0], sums = np.inf, np.empty((3, pitch), np.float32)
    for z in range(start - 2, stop):
        _hold(image, z + 1, unit, epsilon, held)
        for y in range(height if z >= start else 0):
            for x in range(0, width, _LANES):
                j = area + (y + 1) * pitch + x + 1
                total = pull = turn = simd.zeros(_LANES)
                for n in range(len(jumps) if wanted == GRADIENT else 0):
                    for b in (j + jumps[n], j - jumps[n]):
                        along, across, share, _, _ = _pair(held, j, b, gamma, is_complex)
                        weighted = _by_kappa(weights[n] * along, kappa, z * area + b)
                        total += weighted * along  # −∂φ/∂|x_j|
                        pull += weighted * (2 - gamma * share)
                        if is_complex:
                            weighted = _by_kappa(weights[n] * across, kappa, z * area + b)
                            total += weighted * across
                            turn += weighted * (2 - gamma * share)
                for n in range(0 if wanted == GRADIENT else len(jumps)):
                    for b in (j + jumps[n], j - jumps[n]):
                        _, _, _, distance, inverse = _pair(held, j, b, gamma, is_complex)
                        # The minimum is for the border, where the product is NaN.
                        portion = simd.minimum(simd.load(held, b, _LANES) * inverse, 1)
                        top = distance * distance if wanted == VALUE else 8 * portion * portion
                        if kappa is not None:
                            top = _by_kappa(top, kappa, z * area + b)
                        total += weights[n] * inverse * top
                simd.store(sums, x, total)
                simd.store(sums, pitch + x, pull)
                simd.store(sums, 2 * pitch + x, turn)
            if wanted != GRADIENT:
                for x in range(width):
                    out[0, z, y, x] = sums[0, x]
            elif is_complex:
                for x in range(width):
                    re, im = np.float64(image[z, y, x].real), np.float64(image[z, y, x].imag)
                    shrink = sums[0, x] / max(np.sqrt(re * re + im * im), 1e-100)
                    out[0, z, y, x] = sums[1, x] - shrink * re
                    out[1, z, y, x] = sums[2, x] - shrink * im
            else:
                for x in range(width):  # at 0, a PET voxel can only grow
                    is_negative = image[z, y, x].real < 0
                    out[0, z, y, x] = sums[1, x] + (sums[0, x] if is_negative else -sums[0, x])
