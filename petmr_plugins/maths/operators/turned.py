"""An operator that holds the phase of its image."""

from functools import cached_property

from ...base.arrays import Array
from .base import Diagonal, LinearOperator, Rows


class Turned(LinearOperator):
    """`encoding`, of an image that is first multiplied by `phase`."""

    def __init__(self, encoding: LinearOperator, phase: Array) -> None:
        super().__init__(encoding.input_shape, encoding.output_shape, encoding.dtype)
        self.encoding, self.turn, self.back = encoding, Diagonal(phase), Diagonal(phase.conj())

    def forward(self, x: Array) -> Array:
        return self.encoding(self.turn(x))

    def adjoint(self, y: Array) -> Array:
        return self.back(self.encoding.H(y))

    @cached_property
    def gram(self) -> LinearOperator:
        return self.back @ self.encoding.gram @ self.turn

    def _index_of_views(self, views: slice) -> Rows:
        return self.encoding._index_of_views(views)
