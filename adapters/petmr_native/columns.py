"""An image (z, y, x) in the kernels' layout (column, z), and back.

The columns have a border of empty ones, and each has one empty slice before its voxels.
"""

from functools import partial

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

simd = petmr.simd

_BLOCK = 8


def to_columns(image: Array, depth: int) -> Array:
    columns = _empty(image.shape, depth)
    petmr.in_threads(partial(_fill, image, columns), image.shape[1] + 2)
    return columns


def zero_columns(shape: tuple[int, ...], depth: int) -> Array:
    columns = _empty(shape, depth)
    petmr.in_threads(lambda start, stop: columns[start:stop].fill(0), len(columns))
    return columns


def from_columns(columns: Array, shape: tuple[int, ...]) -> Array:
    image = np.empty(shape, np.float32)
    petmr.in_threads(partial(_read, columns, image), shape[1])
    return image


def _empty(shape: tuple[int, ...], depth: int) -> Array:
    count = (shape[1] + 2) * (shape[2] + 2) * depth
    memory = np.empty(count + 16, np.float32)
    aligned = -memory.ctypes.data % 64 // 4  # tiles then never straddle cache lines
    return memory[aligned : aligned + count].reshape(-1, depth)


@compiled
def _fill(image: Array, columns: Array, start: int, stop: int) -> None:
    (slices, height, width), depth = image.shape, columns.shape[1]
    for row in range(start, stop):
        first = row * (width + 2)
        columns[first : first + width + 2] = 0
        if 0 < row <= height:
            source, target = ((row - 1) * width, height * width), ((first + 1) * depth + 1, depth)
            _transpose(image, source, slices, width, columns, target)


@compiled
def _read(columns: Array, image: Array, start: int, stop: int) -> None:
    (slices, height, width), depth = image.shape, columns.shape[1]
    for y in range(start, stop):
        source = (((y + 1) * (width + 2) + 1) * depth + 1, depth)
        _transpose(columns, source, width, slices, image, (y * width, height * width))


@compiled
def _transpose(
    source: Array,
    given: tuple[int, int],
    rows: int,
    length: int,
    target: Array,
    put: tuple[int, int],
) -> None:
    """`given` and `put` are where each matrix starts in its array, and the pitch of its rows."""
    for block in range(0, rows, _BLOCK):
        for i in range(length):
            for row in range(block, block + _BLOCK):  # a fixed count unrolls
                if row < rows:
                    value = simd.load(source, given[0] + row * given[1] + i, 1)
                    simd.store(target, put[0] + i * put[1] + row, value)
