"""An operator that splits into fewer subsets by default."""

from collections.abc import Sequence

from ...base.arrays import Array
from .base import LinearOperator, Rows


class FewerSubsets(LinearOperator):
    def __init__(self, operator: LinearOperator, most: int) -> None:
        super().__init__(operator.input_shape, operator.output_shape, operator.dtype)
        self._operator, self._most = operator, most

    def forward(self, x: Array) -> Array:
        return self._operator(x)

    def adjoint(self, y: Array) -> Array:
        return self._operator.H(y)

    @property
    def views(self) -> int:
        return self._operator.views

    @property
    def default_subsets(self) -> int:
        return min(self._most, self._operator.default_subsets)

    def subset(self, views: slice) -> LinearOperator:
        return self._operator.subset(views)

    def split(self, count: int) -> Sequence[tuple[Rows, LinearOperator]]:
        return self._operator.split(count)
