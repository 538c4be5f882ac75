"""Slices that were excited one by one, as one volume."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ...maths.operators.base import LinearOperator


class SliceStack(LinearOperator):
    """An image (slice, y, x) to samples (coil, readout, ...); `slices` gives each readout's."""

    def __init__(self, encodings: Sequence[LinearOperator], slices: Array) -> None:
        coils, _, *rest = encodings[0].output_shape
        shape = (len(encodings), *encodings[0].input_shape[1:])
        super().__init__(shape, (coils, len(slices), *rest), np.complex64)
        self._encodings = encodings
        self._readouts = [np.flatnonzero(slices == index) for index in range(len(encodings))]

    def forward(self, x: Array) -> Array:
        y = np.empty(self.output_shape, np.complex64)
        for encoding, readouts, plane in zip(self._encodings, self._readouts, x, strict=True):
            y[:, readouts] = encoding(plane[None])
        return y

    def adjoint(self, y: Array) -> Array:
        parts = zip(self._encodings, self._readouts, strict=True)
        return np.concatenate([encoding.H(y[:, readouts]) for encoding, readouts in parts])

    @cached_property
    def gram(self) -> LinearOperator:
        return _SliceGram([encoding.gram for encoding in self._encodings], self.input_shape)


class _SliceGram(LinearOperator):
    def __init__(self, grams: Sequence[LinearOperator], shape: tuple[int, ...]) -> None:
        super().__init__(shape, shape, np.complex64)
        self._grams = grams

    def forward(self, x: Array) -> Array:
        return np.concatenate(
            [gram(plane[None]) for gram, plane in zip(self._grams, x, strict=True)]
        )

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)
