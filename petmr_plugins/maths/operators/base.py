"""Linear operators that compose as they do in the mathematics."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...base.arrays import Array, blockwise, shape_text, single_precision
from ...base.errors import InputError

_VIEWS_PER_SUBSET = 12
Rows: TypeAlias = Any
"""An index into an operator's output: a slice or an array of views, or a tuple that has one."""


class LinearOperator(ABC):
    """A linear map with an exact adjoint: ``op(x)``, ``op.H(y)``, ``a @ b``, ``a + b``, ``2 * a``.

    A subclass implements `forward` and `adjoint`. They get a C-ordered array of the right shape
    and dtype, which they must not change. Callers use ``op(x)``, which checks and converts its
    argument and passes leading batch axes through.
    """

    takes_batches: ClassVar[bool] = False
    """If true, `forward` and `adjoint` get all items at once, along exactly one leading axis."""

    __array_ufunc__ = None  # makes NumPy scalars defer to __rmul__

    def __init__(
        self, input_shape: tuple[int, ...], output_shape: tuple[int, ...], dtype: DTypeLike
    ) -> None:
        self.input_shape = tuple(input_shape)
        self.output_shape = tuple(output_shape)
        self.dtype = np.dtype(dtype)

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    def __call__(self, x: ArrayLike) -> Array:
        x = np.asarray(x)
        batch_shape = x.shape[: max(0, x.ndim - len(self.input_shape))]
        if x.shape != batch_shape + self.input_shape:
            raise InputError(
                f"the operator takes arrays of shape {shape_text(self.input_shape)}, after any "
                f"batch axes, but got {shape_text(x.shape) or 'a scalar'}."
            )
        if np.iscomplexobj(x) and self.dtype.kind != "c":
            return self(x.real) + 1j * self(x.imag)
        items = np.asarray(x, self.dtype, order="C").reshape(-1, *self.input_shape)
        results = np.asarray(self._over_batch(self.forward, items), self.dtype)
        if results.shape not in (self.output_shape, (len(items), *self.output_shape)):
            raise ValueError(f"{self} gave an array of shape {results.shape}")
        return results.reshape(batch_shape + self.output_shape)

    def _over_batch(self, method: Callable[[Array], Array], items: Array) -> Array:
        if self.takes_batches:
            return method(items)
        return method(items[0]) if len(items) == 1 else np.stack([method(item) for item in items])

    @property
    def H(self) -> "LinearOperator":
        """The adjoint (conjugate transpose)."""
        return _Adjoint(self)

    @cached_property
    def gram(self) -> "LinearOperator":
        """``op.H @ op``, by a faster route where the operator has one."""
        return self.H @ self

    @property
    def views(self) -> int:
        """How many views `subset` can choose from; 1 for an operator that does not split."""
        return 1

    def subset(self, views: slice) -> "LinearOperator":
        """The operator that gives those `views` of ``op(x)``, at a cost in proportion."""
        raise InputError(f"{type(self).__name__} does not split into subsets. Use one subset.")

    def restricted(self, support: Array) -> "LinearOperator":
        """One that may be quicker, and agrees with this on images that are 0 outside `support`."""
        return self

    @property
    def default_subsets(self) -> int:
        """As many as keep a dozen views in each; of equal size where the views allow."""
        most = max(1, self.views // _VIEWS_PER_SUBSET)
        equal = max(count for count in range(1, most + 1) if self.views % count == 0)
        return equal if 2 * equal > most else most

    def split(self, count: int) -> Sequence[tuple[Rows, "LinearOperator"]]:
        """`count` subsets in the order to use them: each one's index into ``op(x)``, and its
        operator."""
        # The golden ratio makes successive subsets differ in angle.
        firsts = np.argsort(np.argsort(np.arange(count) * 0.618034 % 1))
        slices = [slice(int(first), None, count) for first in firsts]
        return [(self._index_of_views(views), self.subset(views)) for views in slices]

    def _index_of_views(self, views: slice) -> Rows:
        return views

    def __matmul__(self, other: "LinearOperator") -> "LinearOperator":
        if not isinstance(other, LinearOperator):
            return NotImplemented
        return _Product(self, other)

    def __add__(self, other: "LinearOperator") -> "LinearOperator":
        if not isinstance(other, LinearOperator):
            return NotImplemented
        return _Sum([self, other])

    def __sub__(self, other: "LinearOperator") -> "LinearOperator":
        return self + -1 * other

    def __rmul__(self, factor: complex) -> "LinearOperator":
        scalar = single_precision(np.asarray(factor))
        return Diagonal(np.broadcast_to(scalar, self.output_shape)) @ self

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.input_shape} -> {self.output_shape}, {self.dtype}>"


class Diagonal(LinearOperator):
    """Multiplication by `weights`, element by element."""

    takes_batches = True

    def __init__(self, weights: Array) -> None:
        dtype = np.complex64 if np.iscomplexobj(weights) else np.float32
        self.weights = np.asarray(weights, dtype)
        super().__init__(self.weights.shape, self.weights.shape, dtype)

    def forward(self, x: Array) -> Array:
        return blockwise(np.multiply, x, self.weights)

    def adjoint(self, y: Array) -> Array:
        return y * self.weights.conj() if self.dtype.kind == "c" else self.forward(y)


class _Adjoint(LinearOperator):
    takes_batches = True

    def __init__(self, operator: LinearOperator) -> None:
        super().__init__(operator.output_shape, operator.input_shape, operator.dtype)
        self._operator = operator

    def forward(self, x: Array) -> Array:
        return self._operator._over_batch(self._operator.adjoint, x)

    def adjoint(self, y: Array) -> Array:
        return self._operator(y)

    @property
    def H(self) -> LinearOperator:
        return self._operator

    def __repr__(self) -> str:
        return f"the adjoint of {self._operator}"


class _Product(LinearOperator):
    takes_batches = True

    def __init__(self, outer: LinearOperator, inner: LinearOperator) -> None:
        if outer.input_shape != inner.output_shape:
            raise InputError(f"cannot compose {outer} with {inner}: their shapes differ.")
        if isinstance(outer, _Product):  # nest to the right, so that `outer` is a single factor
            inner = outer._inner @ inner
            outer = outer._outer
        dtype = np.result_type(outer.dtype, inner.dtype)
        super().__init__(inner.input_shape, outer.output_shape, dtype)
        self._outer: LinearOperator = outer
        self._inner: LinearOperator = inner

    def forward(self, x: Array) -> Array:
        return self._outer(self._inner(x))

    def adjoint(self, y: Array) -> Array:
        return self._inner.H(self._outer.H(y))

    @cached_property
    def gram(self) -> LinearOperator:
        return self._inner.H @ self._outer.gram @ self._inner

    @property
    def views(self) -> int:
        return self._splitting.views

    @property
    def default_subsets(self) -> int:
        return self._splitting.default_subsets

    def subset(self, views: slice) -> LinearOperator:
        return self._around(self._index_of_views(views), self._splitting.subset(views))

    def _index_of_views(self, views: slice) -> Rows:
        return self._splitting._index_of_views(views)

    def split(self, count: int) -> Sequence[tuple[Rows, LinearOperator]]:
        return [(views, self._around(views, part)) for views, part in self._splitting.split(count)]

    @property
    def _splitting(self) -> LinearOperator:
        return self._inner if isinstance(self._outer, Diagonal) else self._outer

    def _around(self, views: Rows, part: LinearOperator) -> LinearOperator:
        """This product, with its splitting factor replaced by `part` of it."""
        if isinstance(self._outer, Diagonal):
            return Diagonal(self._outer.weights[views]) @ part
        return part @ self._inner


class Joined(LinearOperator):
    """Operators of the same shapes. Where all split alike, so does this."""

    def __init__(self, operators: Iterable[LinearOperator], verb: str = "add") -> None:
        self._members = members = list(operators)
        if len({(each.input_shape, each.output_shape) for each in members}) != 1:
            raise InputError(f"cannot {verb} {members}: they must have the same shapes.")
        dtype = np.result_type(*(each.dtype for each in members))
        super().__init__(members[0].input_shape, members[0].output_shape, dtype)

    @property
    def views(self) -> int:
        return self._members[0].views if len({each.views for each in self._members}) == 1 else 1

    @property
    def default_subsets(self) -> int:
        return self._members[0].default_subsets if self.views > 1 else 1

    def subset(self, views: slice) -> LinearOperator:
        return type(self)(each.subset(views) for each in self._members)

    def split(self, count: int) -> Sequence[tuple[Rows, LinearOperator]]:
        found = []
        for subsets in zip(*(each.split(count) for each in self._members), strict=True):
            (rows, *others), parts = zip(*subsets, strict=True)
            if not all(np.array_equal(rows, each) for each in others):
                return super().split(count)  # as where a toolkit has subsets of its own
            found.append((self._around(rows), type(self)(parts)))
        return found

    def _index_of_views(self, views: slice) -> Rows:
        return self._around(self._members[0]._index_of_views(views))

    def _around(self, rows: Rows) -> Rows:
        return rows


class _Sum(Joined):
    takes_batches = True

    def forward(self, x: Array) -> Array:
        return self._members[0](x) + self._members[1](x)

    def adjoint(self, y: Array) -> Array:
        return self._members[0].H(y) + self._members[1].H(y)
