"""How kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit

from ..errors import warn

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_njit = partial(njit, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


def compiled(kernel: Callable[..., Any]) -> Any:
    """Compile a loop with numba, on its first call, and keep the result for later runs.

    It is kept beside the source, or else in the user's cache folder. The kernel releases the GIL.
    Ours take C-ordered arrays, and last `start, stop`: the range that `in_threads` gives them.
    """
    try:
        return _njit(cache=True)(kernel)
    except RuntimeError:
        warn(
            "neither the installation nor your home folder can be written, so kernels are compiled "
            "again in every run. Set NUMBA_CACHE_DIR to a folder that you can write."
        )
        return _njit()(kernel)
