"""Separable convolution with zeros beyond the edges.

One output slice is finished at a time, so the three passes stay in cache. A slice is flat here: a
shift along y is a shift by one row. Each pass sums all its taps in registers, and stores once.
"""

import numpy as np

from ..base.arrays import Array
from ..simd import load, store, zeros
from .compiler import compiled

_LANES = 32


@compiled
def _correlate(
    source: Array, first: int, stride: int, taps: Array, target: Array, at: int, count: int
) -> None:
    """target[at + i] = Σ_t taps[t] source[first + i + t × stride], for i below `count`."""
    if count < _LANES:
        for i in range(count):
            value = np.float32(0)  # summed in `target`, its rounding would depend on the addresses
            for t in range(len(taps)):
                value += taps[t] * source[first + i + t * stride]
            target[at + i] = value
        return
    for tile in range(0, count, _LANES):
        i, total = min(tile, count - _LANES), zeros(_LANES)  # the last tile overlaps
        for t in range(len(taps)):
            total += taps[t] * load(source, first + i + t * stride, _LANES)
        store(target, at + i, total)


@compiled
def _scale(values: Array, factors: Array) -> None:
    for i in range(len(factors)):
        values[i] *= factors[i]


@compiled
def separable(
    source: Array,
    taps: tuple[Array, Array, Array],
    before: Array,
    after: Array,
    target: Array,
    start: int,
    stop: int,
) -> None:
    """`before` and `after` are flat slices of factors for the input and the output, or empty."""
    (taps_z, taps_y, taps_x), (depth, height, width) = taps, source.shape
    area, volume, blurred = height * width, source.reshape(-1), target.reshape(-1)
    reach_z, reach_y, reach_x = len(taps_z) // 2, len(taps_y) // 2, len(taps_x) // 2
    plane = np.zeros(area + 2 * reach_y * width, np.float32)
    rows = np.zeros(height * (width + reach_x) + reach_x, np.float32)  # with zeros between them
    for z in range(start, stop):
        low, high = max(0, z - reach_z), min(depth, z + reach_z + 1)
        inside = taps_z[low - z + reach_z : high - z + reach_z]
        _correlate(volume, low * area, area, inside, plane, reach_y * width, area)
        _scale(plane[reach_y * width :], before)
        for y in range(height):
            _correlate(
                plane, y * width, width, taps_y, rows, y * (width + reach_x) + reach_x, width
            )
        for y in range(height):
            _correlate(rows, y * (width + reach_x), 1, taps_x, blurred, z * area + y * width, width)
        _scale(blurred[z * area :], after)
