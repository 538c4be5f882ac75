"""The array type, and sums that are exact enough to feed a figure."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_BLOCK = 1024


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
    total = np.multiply(b, factor, dtype=np.result_type(a, b))
    total += a
    return total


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
