"""Compiled loops. Each takes C-ordered float32 arrays, and last the range that it writes."""

from numba import njit

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
