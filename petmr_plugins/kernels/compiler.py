"""How kernels are compiled."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit

from .. import simd
from ..base.errors import warn

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_njit = partial(njit, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


def compiled(kernel: Callable[..., Any]) -> Any:
    """Compile a loop with numba, on its first call, and keep the result for later runs.

    It is kept beside the source, or else in the user's cache folder, until a module in the kernel's
    folder changes. The kernel releases the GIL. Ours take C-ordered arrays, and last `start, stop`:
    the range that `in_threads` gives them.
    """
    try:
        dispatcher = _njit(cache=True)(kernel)
    except RuntimeError:
        warn(
            "neither the installation nor your home folder can be written, so kernels are compiled "
            "again in every run. Set NUMBA_CACHE_DIR to a folder that you can write."
        )
        return _njit()(kernel)
    # numba watches the kernel's own file alone, so the kernels that it calls in others would stay
    # as they were before an update. There is no public way to widen that.
    with suppress(AttributeError, OSError):
        index = dispatcher._cache._cache_file
        index._source_stamp = (index._source_stamp, _digest(Path(inspect.getfile(kernel)).parent))
    return dispatcher


@cache
def _digest(folder: Path) -> str:
    files = [Path(simd.__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
