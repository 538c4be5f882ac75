"""An operator that needs only a part of its image and of its data."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ...base.arrays import Array
from .base import LinearOperator

Box: TypeAlias = tuple[slice, ...]


def centred(sizes: tuple[int, ...], within: tuple[int, ...]) -> Box:
    """The box of those `sizes` whose voxel N // 2 is that of the whole."""
    starts = [whole // 2 - size // 2 for size, whole in zip(sizes, within, strict=True)]
    return tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))


def padded(values: Array, box: Box, shape: tuple[int, ...]) -> Array:
    whole = np.zeros(shape, values.dtype)
    whole[box] = values
    return whole


class Padded(LinearOperator):
    """`inner` from the `voxels` of an image to the `bins` of the data, and zero elsewhere.

    `bins` keeps all views, so subsets are those of `inner`.
    """

    def __init__(
        self,
        inner: LinearOperator,
        voxels: Box,
        input_shape: tuple[int, ...],
        bins: Box,
        output_shape: tuple[int, ...],
    ) -> None:
        super().__init__(input_shape, output_shape, inner.dtype)
        self.inner, self.voxels, self.bins = inner, voxels, bins

    def forward(self, x: Array) -> Array:
        return padded(self.inner(x[self.voxels]), self.bins, self.output_shape)

    def adjoint(self, y: Array) -> Array:
        return padded(self.inner.H(y[self.bins]), self.voxels, self.input_shape)

    @property
    def views(self) -> int:
        return self.inner.views

    @property
    def default_subsets(self) -> int:
        return self.inner.default_subsets

    def subset(self, views: slice) -> "Padded":
        return self._around(self.inner.subset(views))

    def split(self, count: int) -> Sequence[tuple[slice | Array, LinearOperator]]:
        return [(views, self._around(part)) for views, part in self.inner.split(count)]

    def _around(self, part: LinearOperator) -> "Padded":
        shape = (part.output_shape[0], *self.output_shape[1:])
        return Padded(part, self.voxels, self.input_shape, self.bins, shape)
