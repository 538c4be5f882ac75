"""Finding the structure in a trajectory: which axes an FFT can serve."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array

_OFF_LATTICE = 2e-4
"""In k-space steps. Stored float32 coordinates are this close; the phase error is under 1e-3."""
_MOST_WASTE = 8


class Sampling(NamedTuple):
    """Samples as (lattice node, free point) pairs.

    Cartesian sampling has three lattice axes, a stack of stars has z alone, and a general 3D
    trajectory has none. Every lattice node is transformed to every free point.
    """

    lattice_axes: tuple[int, ...]
    free_axes: tuple[int, ...]
    points: Array
    """(point, free axis): the distinct coordinates along the free axes."""
    places: Array
    """(sample,): each sample's flat place in an array (lattice axes in FFT order..., point)."""


def lattice_axes(trajectory: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes along which every sample of `trajectory` (sample, 3) is a whole k-space step."""

    def is_whole(axis: int) -> bool:
        steps = trajectory[:, axis] * shape[axis]
        return shape[axis] == 1 or bool(np.abs(steps - np.rint(steps)).max() < _OFF_LATTICE)

    return tuple(filter(is_whole, range(3)))


def analyse(trajectory: Array, shape: tuple[int, ...]) -> Sampling:
    sampling = _split(trajectory, shape, lattice_axes(trajectory, shape))
    nodes = math.prod(shape[axis] for axis in sampling.lattice_axes)
    if sampling.free_axes and nodes * len(sampling.points) > _MOST_WASTE * len(trajectory):
        # The planes do not share their points, so one transform of higher dimension is cheaper.
        return _split(trajectory, shape, tuple(axis for axis in range(3) if shape[axis] == 1))
    return sampling


def _split(trajectory: Array, shape: tuple[int, ...], lattice: tuple[int, ...]) -> Sampling:
    free = tuple(axis for axis in range(3) if axis not in lattice)
    node = np.zeros(len(trajectory), np.int64)
    for axis in lattice:
        step = np.rint(trajectory[:, axis] * shape[axis]).astype(np.int64)
        node = node * shape[axis] + step % shape[axis]
    if not free:
        return Sampling(lattice, free, np.zeros((1, 0)), node)
    coordinates = trajectory[:, free]
    order = np.lexsort(coordinates.T)  # much faster than np.unique over rows
    is_new = np.r_[True, np.diff(coordinates[order], axis=0).any(axis=1)]
    point = np.empty(len(order), np.int64)
    point[order] = np.cumsum(is_new) - 1
    points = coordinates[order[is_new]]
    return Sampling(lattice, free, points, node * len(points) + point)
