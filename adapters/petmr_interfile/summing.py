"""A STIR sinogram's bins, summed as the file is read: one segment of one timing bin at a time."""

from collections.abc import Callable
from itertools import product
from typing import TypeAlias

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, Segment

from .binning import Binning, plane_ranges, segments_in

Pieces: TypeAlias = Callable[[Segment, int], Array]
"""Gives (plane, view, bin) of a segment and a timing bin, in an array of its own."""


def summed(pieces: Pieces, binning: Binning) -> Array:
    geometry = binning.geometry
    array = np.empty((*geometry.shape[:3], geometry.tof_bins), np.float32)
    for segment, planes in plane_ranges(geometry).items():
        total = _summed_segment(pieces, binning, segment)
        for view, values in enumerate(array):  # one view's transpose stays in cache
            values[:, planes] = total[:, :, view].T
    return array.reshape(geometry.shape)


def _summed_segment(pieces: Pieces, binning: Binning, segment: Segment) -> Array:
    """(timing, plane, view, bin)."""
    stored, geometry = binning.stored, binning.geometry
    total = np.zeros((geometry.tof_bins, segment.planes, *geometry.shape[:2]), np.float32)
    sources, first = plane_ranges(stored), plane_ranges(geometry)[segment].start
    for timing, part in product(range(stored.tof_bins), segments_in(stored, segment)):
        into = total[timing // binning.timings_summed]
        with np.errstate(over="ignore", invalid="ignore"):  # such values are refused by name later
            planes = binning.mashed(pieces(part, timing)[..., binning.kept_bins])
            for place, plane in zip(binning.planes[sources[part]] - first, planes, strict=True):
                into[place] += plane
    return total


def inverted(pieces: Pieces) -> Pieces:
    return lambda segment, timing: reciprocal(pieces(segment, timing))


def reciprocal(values: Array) -> Array:
    """In place. A gap that is stored as 0 stays so."""
    with np.errstate(over="ignore"):
        return np.divide(1, values, out=values, where=values != 0)


def summed_term(term: Pieces, binning: Binning, norm: Pieces, norm_binning: Binning) -> Array:
    """The additive term which, times the summed efficiencies, gives the sum of the counts."""
    has_timing = norm_binning.stored.tof_bins > 1
    counts = summed(lambda s, t: term(s, t) * norm(s, t if has_timing else 0), binning)
    factors = reciprocal(summed(norm, norm_binning) / np.float32(norm_binning.timings_summed))
    counts *= factors[..., None] if factors.ndim < counts.ndim else factors
    return counts


def noting_negatives(pieces: Pieces, name: str) -> Pieces:
    """Sums could hide them from the checks that follow."""
    is_noted = False

    def checked(segment: Segment, timing: int) -> Array:
        nonlocal is_noted
        values = pieces(segment, timing)
        if not is_noted and (least := values.min()) < 0 and least < -1e-6 * values.max():
            is_noted = True
            petmr.warn(
                f"{name} has negative values, such as {least:.3g}, which are summed with the "
                "others. Give counts from which nothing was subtracted, and factors above 0."
            )
        return values

    return checked
