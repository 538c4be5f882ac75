"""Compiled loops over C-ordered float32 arrays; a complex value is a pair along the last axis.

The last two arguments are the range of rows that a call writes.
"""

import numpy as np

from petmr_plugins import Array, compiled


@compiled
def correlate(
    source: Array, places: Array, factors: Array, target: Array, start: int, stop: int
) -> None:
    """Periodic. Arrays are (band, z, y, x); a place is (target band, source band, dz, dy, dx),
    with no negative shift."""
    _, depth, height, width = source.shape
    for row in range(start, stop):
        z, y = row // height, row % height
        target[:, z, y] = 0
        for tap in range(len(factors)):
            to, band, dz, dy, dx = places[tap]
            values, sums = source[band, (z + dz) % depth, (y + dy) % height], target[to, z, y]
            factor, shift, rest = factors[tap], np.uint64(dx), np.uint64(width - dx)
            for x in range(rest):
                sums[x] += factor * values[x + shift]
            for x in range(shift):
                sums[x + rest] += factor * values[x]


@compiled
def reflect(
    state: Array, thresholds: Array, relaxation: np.float32, mirror: Array, start: int, stop: int
) -> None:
    """With z the shrunk `state`: mirror = 2 z − state, and then state −= relaxation × z.

    Arrays are (band, row, x), and `thresholds` is (row, x): all bands shrink together.
    """
    width = thresholds.shape[1]
    is_complex = state.shape[2] > width
    kept = np.empty(state.shape[2], np.float32)
    one, tiny = np.float32(1), np.float32(1e-30)
    for row in range(start, stop):
        kept[:] = tiny
        for band in range(len(state)):
            values = state[band, row]
            for x in range(len(kept)):
                kept[x] += values[x] * values[x]
        limits = thresholds[row]
        if is_complex:
            for x in range(width):
                share = max(one - limits[x] / np.sqrt(kept[2 * x] + kept[2 * x + 1]), one - one)
                kept[2 * x] = kept[2 * x + 1] = share
        else:
            for x in range(width):
                kept[x] = max(one - limits[x] / np.sqrt(kept[x]), one - one)
        for band in range(len(state)):
            values, mirrored = state[band, row], mirror[band, row]
            for x in range(len(kept)):
                mirrored[x] = values[x] * (kept[x] + kept[x] - one)
                values[x] *= one - relaxation * kept[x]
