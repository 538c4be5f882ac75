"""Sums over the crystal pairs of each sinogram bin.

`crystals` is (detector, ring), so that a line's two columns stay in cache. `detectors` is
(line, mashed view, 2), and `rings` is (pair, 2), sorted by plane; plane p has the pairs
``edges[p]`` to ``edges[p + 1]``. The range `start, stop` counts lines: (view, bin) flattened.
"""

import numpy as np

from ..base.arrays import Array
from .compiler import compiled


@compiled
def sum_products(
    crystals: Array,
    detectors: Array,
    rings: Array,
    edges: Array,
    weights: Array,
    sinogram: Array,
    start: int,
    stop: int,
) -> None:
    """Add weight × crystal × crystal of each pair to its bin."""
    for line in range(start, stop):
        for view in range(detectors.shape[1]):
            one, two = crystals[detectors[line, view, 0]], crystals[detectors[line, view, 1]]
            for plane in range(np.uint64(len(edges) - 1)):
                total = np.float32(0)
                for pair in range(edges[plane], edges[plane + np.uint64(1)]):
                    total += weights[pair] * one[rings[pair, 0]] * two[rings[pair, 1]]
                sinogram[line, plane] += total


@compiled
def share_counts(
    crystals: Array,
    detectors: Array,
    rings: Array,
    edges: Array,
    counts: Array,
    fans: Array,
    start: int,
    stop: int,
) -> None:
    """Share each bin's counts among its pairs by their products, and credit both crystals."""
    for line in range(start, stop):
        for plane in range(len(edges) - 1):
            if counts[line, plane] == 0:
                continue
            total = 0.0
            for view in range(detectors.shape[1]):
                one, two = detectors[line, view, 0], detectors[line, view, 1]
                for pair in range(edges[plane], edges[plane + 1]):
                    total += crystals[one, rings[pair, 0]] * crystals[two, rings[pair, 1]]
            if total == 0:
                continue
            scale = counts[line, plane] / total
            for view in range(detectors.shape[1]):
                one, two = detectors[line, view, 0], detectors[line, view, 1]
                for pair in range(edges[plane], edges[plane + 1]):
                    share = scale * crystals[one, rings[pair, 0]] * crystals[two, rings[pair, 1]]
                    fans[one, rings[pair, 0]] += share
                    fans[two, rings[pair, 1]] += share
