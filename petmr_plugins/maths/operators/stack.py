"""Several operators on one image, with their data stacked."""

from collections.abc import Iterable
from functools import cached_property, reduce

import numpy as np

from ...base.arrays import Array
from .base import Joined, LinearOperator, Rows


class Stack(Joined):
    """``numpy.stack([op(x) for op in operators])``, as for the gates of a scan.

    It keeps the subsets that its operators share: each has the same views of all of them.
    """

    def __init__(self, operators: Iterable[LinearOperator]) -> None:
        super().__init__(operators, "stack")
        self.output_shape = (len(self._members), *self.output_shape)

    def forward(self, x: Array) -> Array:
        return np.stack([each(x) for each in self._members])

    def adjoint(self, y: Array) -> Array:
        return reduce(np.add, (each.H(part) for each, part in zip(self._members, y, strict=True)))

    @cached_property
    def gram(self) -> LinearOperator:
        return reduce(LinearOperator.__add__, (each.gram for each in self._members))

    def _around(self, rows: Rows) -> Rows:
        return (slice(None), *(rows if isinstance(rows, tuple) else (rows,)))
