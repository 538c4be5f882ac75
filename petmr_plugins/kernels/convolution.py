"""Separable convolution with zeros beyond the edges.

One output slice is finished at a time, so the three passes stay in cache. A slice is flat here:
a shift along y is a shift by one row, and every inner loop runs over contiguous memory.
"""

import numpy as np

from ..arrays import Array
from .compiler import compiled


@compiled
def _add_shifted(target: Array, source: Array, shift: int, weight: float) -> None:
    """target[i] += weight * source[i + shift], wherever both exist."""
    first = max(0, -shift)
    count = max(0, min(target.size, source.size - shift) - first)
    to, origin = np.uint64(first), np.uint64(first + shift)  # unsigned: no wrap-around checks
    for i in range(np.uint64(count)):
        target[to + i] += weight * source[origin + i]


@compiled
def separable(
    source: Array, taps_z: Array, taps_y: Array, taps_x: Array, target: Array, start: int, stop: int
) -> None:
    _, height, width = source.shape
    area, margin = height * width, taps_x.size // 2
    pitch = width + margin  # zeros between rows keep the x pass from mixing them
    volume = source.reshape(-1)
    first, second = np.empty(area, np.float32), np.empty(area, np.float32)
    spaced, third = np.zeros(height * pitch, np.float32), np.empty(height * pitch, np.float32)
    for z in range(start, stop):
        first[:] = 0
        second[:] = 0
        third[:] = 0
        for tap in range(taps_z.size):
            _add_shifted(first, volume, (z + tap - taps_z.size // 2) * area, taps_z[tap])
        for tap in range(taps_y.size):
            _add_shifted(second, first, (tap - taps_y.size // 2) * width, taps_y[tap])
        for y in range(height):
            for x in range(width):
                spaced[np.uint64(y * pitch + x)] = second[np.uint64(y * width + x)]
        for tap in range(taps_x.size):
            _add_shifted(third, spaced, tap - margin, taps_x[tap])
        for y in range(height):
            for x in range(width):
                target[z, y, x] = third[np.uint64(y * pitch + x)]
