"""The array type, its checks, and sums that are exact enough to feed a figure."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .threads import in_threads

Array: TypeAlias = NDArray[Any]

_ROUNDING = 1e-6
"""Of the largest value: a few steps of float32."""
_BLOCK = 1024
_VALUES_IN_CACHE, _FEWEST_FOR_THREADS = 2**16, 2**18


def inner(a: Array, b: Array) -> float:
    """The real part of ⟨a, b⟩ for arrays of one shape, totalled in float64."""
    flat = (np.ascontiguousarray(v, np.result_type(a, b)).reshape(-1) for v in (a, b))
    left, right = (v.view(v.real.dtype) for v in flat)
    whole = left.size - left.size % _BLOCK
    # Short float32 sums lose nothing that matters, and need no float64 copy of the arrays.
    blocks = np.einsum(
        "ij,ij->i", left[:whole].reshape(-1, _BLOCK), right[:whole].reshape(-1, _BLOCK)
    )
    return float(blocks.sum(dtype=np.float64) + left[whole:].astype(np.float64) @ right[whole:])


def combined(a: Array, factor: float, b: Array) -> Array:
    """``a + factor * b``, without the temporary array."""

    def combine(a: Array, b: Array, out: Array) -> None:
        np.add(a, np.multiply(b, factor, out=out, dtype=out.dtype), out=out)

    return blockwise(combine, a, b)


def blockwise(function: Callable[..., object], *arrays: Array, out: Array | None = None) -> Array:
    """An element-wise ``function(*arrays, out=out)`` of arrays that broadcast.

    It is done in threads, and in blocks that stay in cache from one operation to the next.
    """
    if out is None:
        out = np.empty(np.broadcast(*arrays).shape, np.result_type(*arrays))
    if out.size < _FEWEST_FOR_THREADS:
        function(*arrays, out=out)
        return out
    long = [out.squeeze(), *(np.broadcast_to(each, out.shape).squeeze() for each in arrays)]
    rows = max(1, _VALUES_IN_CACHE // long[0][0].size)

    def work(start: int, stop: int) -> None:
        # Blocks are cut alike for any number of threads, as rounding can depend on their ends.
        for first in range(start * rows, stop * rows, rows):
            target, *blocks = (each[first : first + rows] for each in long)
            function(*blocks, out=target)

    in_threads(work, -(-len(long[0]) // rows))
    return out


def copied(source: Array, out: Array | None = None) -> Array:
    """A copy made `blockwise`, which also keeps a transposition in cache."""
    return blockwise(lambda block, out: np.copyto(out, block), source, out=out)


def single_precision(array: Array) -> Array:
    """`array` as C-ordered float32 or complex64; a copy only where one is needed."""
    return np.asarray(array, np.complex64 if np.iscomplexobj(array) else np.float32, order="C")


def bright_level(array: Array) -> float:
    """The magnitude above which half of all signal lies.

    Unlike a percentile, it does not depend on how much empty space surrounds the patient.
    """
    values = np.sort(np.abs(array), axis=None)
    running = np.cumsum(values, dtype=np.float64)
    return float(values[np.searchsorted(running, running[-1] / 2)])


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def check_samples(values: Array, what: str, *, may_be_empty: bool = False) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"{what} has NaN or infinite values ({np.count_nonzero(~np.isfinite(values))} of "
            f"{values.size}). Repair the file, or export it again."
        )
    if not (may_be_empty or values.any()):
        raise InputError(f"{what} is zero everywhere. Check that it is the right file.")


def not_negative(values: Array) -> Array:
    return values if values.min() >= 0 else values.clip(0)


def check_counts(values: Array, what: str, *, may_be_empty: bool = False) -> None:
    """Refuse an array that cannot be counts, efficiencies or attenuation coefficients.

    Rounding may leave a value just below zero. That passes, and `not_negative` clips it.
    """
    if np.iscomplexobj(values):
        raise InputError(f"{what} is complex. Give real values.")
    check_samples(values, what, may_be_empty=may_be_empty)
    if (low := values.min()) < 0 and -low > max(_ROUNDING * values.max(), 1e-20):
        raise InputError(
            f"{what} has negative values ({np.count_nonzero(values < 0)} of {values.size}, down "
            f"to {low:.3g}). Give values from which nothing was subtracted."
        )
