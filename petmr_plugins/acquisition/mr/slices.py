"""Slices that were excited one by one, as one volume."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ...maths.operators.base import LinearOperator, Rows


class SliceStack(LinearOperator):
    """An image (slice, y, x) to samples whose `axis` holds the readouts; `slices` gives each's."""

    def __init__(self, planes: Sequence[LinearOperator], slices: Array, axis: int = 0) -> None:
        samples = list(planes[0].output_shape)
        samples[axis] = len(slices)
        super().__init__((len(planes), *planes[0].input_shape[1:]), tuple(samples), np.complex64)
        self.planes, self.slices = planes, slices
        self._readouts: list[Rows] = [
            (*[slice(None)] * axis, np.flatnonzero(slices == z)) for z in range(len(planes))
        ]

    def forward(self, x: Array) -> Array:
        y = np.empty(self.output_shape, np.complex64)
        for encoding, readouts, plane in zip(self.planes, self._readouts, x, strict=True):
            y[readouts] = encoding(plane[None])
        return y

    def adjoint(self, y: Array) -> Array:
        parts = zip(self.planes, self._readouts, strict=True)
        return np.concatenate([encoding.H(y[readouts]) for encoding, readouts in parts])

    @cached_property
    def gram(self) -> LinearOperator:
        return SliceStack([each.gram for each in self.planes], np.arange(len(self.planes)))
