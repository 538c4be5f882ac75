"""Scaling simulated scatter to the tails: the lines that pass no activity, and count nothing else.

The simulation is absolute, so the fit starts from it and leaves it only as far as the tails can
tell. A body that leaves small tails thus keeps a sound estimate.
"""

from typing import NamedTuple

import numpy as np

from petmr_plugins import Array

from .coarse import CoarseScan
from .lattice import plane_ends_mm

_LEEWAY = np.array([0.2, 0.1, 0.1, 1.5, 1.5])
"""A standard deviation for each of `Scaling.logarithms`."""
_FLOOR_LEEWAY = 0.1
"""Of the mean scatter through the body."""
_SHAPE_ERROR, _INDEPENDENT_PLACES = 0.04, 200
"""The simulation is off by this share, in each of so many parts of the whole sinogram."""
_COMMON_ERROR = 0.01
"""Over the square of the tails' share of the bins: how far it may be off in all of them at once.
Small tails only graze the body, where the simulation is weakest."""
_EXCESS, _CHANCE_SIGMAS = 1.25, 4


class Scaling(NamedTuple):
    logarithms: Array = np.zeros(len(_LEEWAY))
    """Of the factor on all; of its slope and its curvature along the axis; and of the further
    factors on what comes from before and from beyond the rings."""
    floor: float = 0.0
    """Counts for each unit of the norm in every bin, as the gantry and prompt gammas give."""

    def __call__(self, parts: Array, places: Array) -> Array:
        """The sum of `parts` (source, ...), whose last axes lie at `places` from −1 to 1."""
        level, slope, curvature, before, beyond = self.logarithms
        along = np.exp(level + slope * places + curvature * (places**2 - 1 / 3))
        return along * (np.exp(before) * parts[0] + parts[1] + np.exp(beyond) * parts[2])


def axial_places(scan: CoarseScan, half_length_mm: float) -> Array:
    return plane_ends_mm(scan.geometry).mean(axis=0) / half_length_mm


def find_tails(scan: CoarseScan, body: Array, scatter: Array) -> Array:
    """The bins that miss the `body`, less those lines whose counts show activity outside it, such
    as arms that the μ-map lacks."""
    from scipy.ndimage import binary_dilation

    tails = (scan.projector(body) < 1e-3) & (scan.norm > 0)
    prompts, randoms, expected = (
        each.sum(axis=2, where=tails) for each in (scan.prompts, scan.randoms, scatter)
    )
    if not (telling := expected > 0.05 * expected.max()).any():
        return tails
    ratio = max(1, np.quantile((prompts - randoms)[telling] / expected[telling], 0.25))
    usual = randoms + _EXCESS * ratio * (expected + 0.05 * expected.max())
    is_active = prompts > usual + _CHANCE_SIGMAS * np.sqrt(usual)
    return tails & ~binary_dilation(is_active, np.ones((1, 3), bool))[..., None]


def fit_tails(scan: CoarseScan, tails: Array, parts: Array, places: Array) -> Scaling:
    """The most probable scaling of `parts` (source, view, bin, plane)."""
    from scipy.optimize import least_squares

    whole = parts.sum(axis=0)
    typical = np.sum(whole**2 / scan.norm.clip(1e-30), dtype=float) / whole.sum(dtype=float)
    # Neighbouring views and planes of one height tell the same, and are summed.
    view, bin_, plane = np.nonzero(tails)
    heights, height = np.unique(places.round(6), return_inverse=True)
    cells = (view // 6 * tails.shape[1] + bin_) * len(heights) + height[plane]
    cells, cell = np.unique(cells, return_inverse=True)
    bins, prompts, randoms, norm, *sources = (
        np.bincount(cell, each[tails], len(cells))
        for each in (np.ones_like(whole), scan.prompts, scan.randoms, scan.norm, *parts)
    )
    simulated, at = np.array(sources), heights[cells % len(heights)]

    common = min(1, _COMMON_ERROR * (np.count_nonzero(scan.norm) / max(1, len(view))) ** 2)

    def scaling(values: Array) -> Scaling:
        return Scaling(values[2:] * _LEEWAY, values[0] * _FLOOR_LEEWAY * typical)

    def expected(values: Array) -> Array:
        found = scaling(values)
        return np.exp(common * values[1]) * found(simulated, at) + found.floor * norm

    def residuals(values: Array, deviation: Array) -> Array:
        return np.r_[(prompts - randoms - expected(values)) / deviation, values]

    values = np.r_[0.1, np.zeros(1 + len(_LEEWAY))]  # each in its standard deviations
    least = np.r_[0, np.full(1 + len(_LEEWAY), -np.inf)]
    for _ in range(2):  # the noise depends on the answer
        scatter = expected(values)
        shape_error = _SHAPE_ERROR * (scatter + 0.2 * typical * norm)
        alike = np.count_nonzero(scan.norm) / _INDEPENDENT_PLACES / bins
        deviation = np.sqrt(randoms + scatter + alike * shape_error**2)
        values = least_squares(residuals, values, bounds=(least, np.inf), args=(deviation,)).x
    return scaling(values)
