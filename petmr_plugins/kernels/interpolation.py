"""Trilinear interpolation under an affine map."""

import numpy as np

from ..base.arrays import Array
from .compiler import compiled


@compiled
def _bracket(position: float, size: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """The voxels either side of `position`, and the weight of the second."""
    clamped = min(max(position, 0.0), size - 1.0)
    below = int(clamped)
    return np.uint64(below), np.uint64(min(below + 1, size - 1)), np.float32(clamped - below)


@compiled
def trilinear(
    source: Array, to_source: Array, outside: float, target: Array, start: int, stop: int
) -> None:
    depth, height, width = source.shape
    for k in range(start, stop):
        for j in range(target.shape[1]):
            row_z = to_source[0, 0] * k + to_source[0, 1] * j + to_source[0, 3]
            row_y = to_source[1, 0] * k + to_source[1, 1] * j + to_source[1, 3]
            row_x = to_source[2, 0] * k + to_source[2, 1] * j + to_source[2, 3]
            for i in range(target.shape[2]):
                z = row_z + to_source[0, 2] * i
                y = row_y + to_source[1, 2] * i
                x = row_x + to_source[2, 2] * i
                if min(z, y, x) < -0.5 or max(z - depth, y - height, x - width) > -0.5:
                    target[k, j, i] = outside
                    continue
                z0, z1, wz = _bracket(z, depth)
                y0, y1, wy = _bracket(y, height)
                x0, x1, wx = _bracket(x, width)
                a = source[z0, y0, x0] + wx * (source[z0, y0, x1] - source[z0, y0, x0])
                b = source[z0, y1, x0] + wx * (source[z0, y1, x1] - source[z0, y1, x0])
                c = source[z1, y0, x0] + wx * (source[z1, y0, x1] - source[z1, y0, x0])
                d = source[z1, y1, x0] + wx * (source[z1, y1, x1] - source[z1, y1, x0])
                near, far = a + wy * (b - a), c + wy * (d - c)
                target[k, j, i] = near + wz * (far - near)


@compiled
def spread(target: Array, to_source: Array, source: Array) -> None:
    """The transpose of `trilinear`, added to `source`. Its writes overlap, so it has one thread."""
    depth, height, width = source.shape
    for k, j, i in np.ndindex(target.shape):
        z = to_source[0, 0] * k + to_source[0, 1] * j + to_source[0, 3] + to_source[0, 2] * i
        y = to_source[1, 0] * k + to_source[1, 1] * j + to_source[1, 3] + to_source[1, 2] * i
        x = to_source[2, 0] * k + to_source[2, 1] * j + to_source[2, 3] + to_source[2, 2] * i
        if min(z, y, x) < -0.5 or max(z - depth, y - height, x - width) > -0.5:
            continue
        z0, z1, wz = _bracket(z, depth)
        y0, y1, wy = _bracket(y, height)
        x0, x1, wx = _bracket(x, width)
        for plane, of_plane in ((z0, np.float32(1) - wz), (z1, wz)):
            for row, of_row in ((y0, np.float32(1) - wy), (y1, wy)):
                value = target[k, j, i] * of_plane * of_row
                source[plane, row, x0] += value - wx * value
                source[plane, row, x1] += wx * value
