"""Forward differences along one axis of a flat array.

The axis and all after it make a block of `length` values, in which neighbours are `stride` apart.
A complex array is passed as its float32 pairs. There is no difference across the last face.
"""

import numpy as np

from petmr_plugins import Array, compiled


@compiled
def add_difference(
    source: Array, length: int, stride: int, scale: np.float32, target: Array, start: int, stop: int
) -> None:
    step = np.uint64(stride)
    for block in range(start - start % length, stop, length):
        for i in range(np.uint64(max(block, start)), np.uint64(min(block + length - stride, stop))):
            target[i] += scale * (source[i + step] - source[i])


@compiled
def add_adjoint(
    source: Array, length: int, stride: int, scale: np.float32, target: Array, start: int, stop: int
) -> None:
    step = np.uint64(stride)
    for block in range(start - start % length, stop, length):
        for i in range(np.uint64(max(block, start)), np.uint64(min(block + length - stride, stop))):
            target[i] -= scale * source[i]
        for i in range(np.uint64(max(block + stride, start)), np.uint64(min(block + length, stop))):
            target[i] += scale * source[i - step]
