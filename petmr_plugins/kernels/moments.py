"""The sums from which the likeness of two images, and its gradient by their pose, follow."""

import math

import numpy as np

from ..base.arrays import Array
from .compiler import compiled

_PER_DEGREE = math.pi / 180


@compiled
def _taps(position: float, size: int) -> tuple[np.uint64, tuple[float, ...], tuple[float, ...]]:
    """The first of three voxels, and their weights in a quadratic B-spline and in its slope."""
    inside = min(max(position, 0.5), size - 1.5001)
    middle = int(inside + 0.5)
    t, live = inside - middle, 1.0 if inside == position else 0.0
    weights = ((0.5 - t) ** 2 / 2, 0.75 - t * t, (0.5 + t) ** 2 / 2)
    return np.uint64(middle - 1), weights, (live * (t - 0.5), live * -2 * t, live * (t + 0.5))


@compiled
def block_moments(
    image: Array,
    to_index: Array,
    points: Array,
    features: Array,
    edges: Array,
    moments: Array,
    start: int,
    stop: int,
) -> None:
    """For each block of `points` between two `edges`, the sum of the outer products of the rows

        (the image's value, its six derivatives by a pose about the points' origin, the features).

    The image is smoothed by a quadratic B-spline. Unlike linear interpolation, that blurs as much
    between voxels as on them, so no pose is favoured.
    """
    depth, height, width = image.shape
    row, m = np.empty(7 + features.shape[1]), to_index
    one, two = np.uint64(1), np.uint64(2)
    for block in range(start, stop):
        sums = moments[block]
        for point in range(edges[block], edges[block + 1]):
            a, b, c = points[point, 0], points[point, 1], points[point, 2]
            z, wz, sz = _taps(m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3], depth)
            y, wy, sy = _taps(m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3], height)
            x, wx, sx = _taps(m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3], width)
            value = by_z = by_y = by_x = 0.0
            for k in range(3):
                for j in range(3):
                    at = z + np.uint64(k), y + np.uint64(j)
                    p, q, r = image[*at, x], image[*at, x + one], image[*at, x + two]
                    along = wx[0] * p + wx[1] * q + wx[2] * r
                    value += wz[k] * wy[j] * along
                    by_z += sz[k] * wy[j] * along
                    by_y += wz[k] * sy[j] * along
                    by_x += wz[k] * wy[j] * (sx[0] * p + sx[1] * q + sx[2] * r)
            row[0] = value
            for axis in range(3):
                row[1 + axis] = by_z * m[0, axis] + by_y * m[1, axis] + by_x * m[2, axis]
            row[4] = _PER_DEGREE * (b * row[3] - c * row[2])
            row[5] = _PER_DEGREE * (c * row[1] - a * row[3])
            row[6] = _PER_DEGREE * (a * row[2] - b * row[1])
            for k in range(features.shape[1]):
                row[7 + k] = features[point, k]
            for i in range(len(row)):
                for j in range(len(row)):
                    sums[i, j] += row[i] * row[j]
