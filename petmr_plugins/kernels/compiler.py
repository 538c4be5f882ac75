"""How the framework's kernels are compiled.

A kernel takes C-ordered float32 arrays and a last pair of arguments `start, stop`, the range of
slices that it writes. It releases the GIL, so `in_threads` can share the slices out.
"""

from numba import njit

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
