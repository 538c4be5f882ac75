"""The inner loops over 32-bit list-mode words (Siemens PETLINK).

    0 1 address (30 bits)    a prompt: its index in the stored (plane, view, bin) sinogram
    0 0 address (30 bits)    a delayed
    1 0 0 time (29 bits)     milliseconds since the start
    any other                singles, bed, gating and so on

Counting is bound by the latency of memory. So words are first turned into places, and those are
then counted in a loop tight enough for many accesses to be under way at once.
"""

import numpy as np
from numba import njit

from petmr_plugins import Array

_ADDRESS = np.uint32(2**30 - 1)


@njit(cache=True, nogil=True, error_model="numpy")
def find_places(words: Array, lines: Array, planes: Array, size: int, places: Array) -> Array:
    """Fill `places` with flat indices into (delayeds or prompts, view, bin, plane).

    `lines` are already multiplied by the number of planes, and `size` is that of one sinogram.
    Returns how many places there are, and how many events had an impossible address.
    """
    found = impossible = 0
    width = np.uint32(len(lines))
    for word in words:
        if word >> np.uint32(31):
            continue
        address = np.uint32(word & _ADDRESS)
        stored_plane = np.uint32(address // width)
        if stored_plane >= len(planes):
            impossible += 1
            continue
        line, plane = lines[np.uint32(address - stored_plane * width)], planes[stored_plane]
        places[found] = np.int64(word >> np.uint32(30)) * size + line + plane
        found += (line >= 0) & (plane >= 0)
    return np.array([found, impossible])


@njit(cache=True, nogil=True)
def count(places: Array, counts: Array) -> None:
    for place in places:
        counts[place] += np.uint32(1)
