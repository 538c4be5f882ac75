"""The non-uniform Fourier transform by its definition: exact, and quick on small grids."""

import math
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array
from ...maths.operators.base import LinearOperator

_POINTS_AT_ONCE = 2048


class DirectTransform(LinearOperator):
    takes_batches = True

    def __init__(self, points: Array, shape: tuple[int, ...]) -> None:
        super().__init__(shape, (len(points),), np.complex64)
        self._points = points

    def forward(self, x: Array) -> Array:
        rows = x.reshape(len(x), self.input_shape[0], -1)
        parts = [np.sum(rows @ rest.T * first.T, axis=1) for _, first, rest in self._waves()]
        return np.concatenate(parts, axis=1)

    def adjoint(self, y: Array) -> Array:
        parts = (
            (y[:, None, at] * first.T.conj()) @ rest.conj() for at, first, rest in self._waves()
        )
        return sum(parts, np.zeros((), np.complex64)).reshape(len(y), *self.input_shape)

    def _waves(self) -> Iterator[tuple[slice, Array, Array]]:
        """For some points at a time: the waves along the first axis, and across all the others."""
        for start in range(0, len(self._points), _POINTS_AT_ONCE):
            at = slice(start, start + _POINTS_AT_ONCE)
            first, *others = (
                np.exp(-2j * np.pi * np.outer(k, np.arange(n) - n // 2)).astype(np.complex64)
                for k, n in zip(self._points[at].T, self.input_shape, strict=True)
            )
            rest = np.full((len(first), 1), math.prod(self.input_shape) ** -0.5, np.complex64)
            for wave in others:
                rest = (rest[:, :, None] * wave[:, None]).reshape(len(first), -1)
            yield at, first, rest
