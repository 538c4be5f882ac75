"""A STIR sinogram in the bins that a study asks for, by what its values stand for."""

from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError, SinogramGeometry

from .binning import Binning, binning
from .header import Header
from .scans import read_scan
from .sinograms import note_calibration, stored_pieces
from .summing import Pieces, inverted, noting_negatives, reciprocal, summed, summed_term


class StoredSinogram:
    """One frame of a file, which is known to be whole and is not yet read."""

    def __init__(self, header: Header, geometry: SinogramGeometry, frame: int) -> None:
        self.geometry, self._header, self._frame = geometry, header, frame
        self._pieces = stored_pieces(header, geometry, frame)

    def like(self, data: SinogramGeometry) -> SinogramGeometry:
        """Its own scanner with the bins of `data`, and their timing if it has any."""
        timed = data if self.geometry.tof_bins > 1 else self.geometry
        lines = replace(self.geometry, segments=data.segments, views=data.views, bins=data.bins)
        return replace(lines, tof_bins=timed.tof_bins, tof_mashing=timed.tof_mashing)

    def sums(self, geometry: SinogramGeometry) -> petmr.Sinogram:
        """Of counts, or of efficiencies."""
        bins = binning(self.geometry, geometry)
        return self._sinogram(summed(self._checked(bins), bins), bins)

    def inverse_norm(self, geometry: SinogramGeometry) -> petmr.Sinogram:
        """Correction factors: their efficiencies are what adds up."""
        bins = binning(self.geometry, geometry)
        return self._sinogram(reciprocal(summed(inverted(self._checked(bins)), bins)), bins)

    def additive_term(
        self, geometry: SinogramGeometry, norm: Self | None, *, is_inverse: bool
    ) -> petmr.Sinogram:
        bins = binning(self.geometry, geometry)
        if norm is None:
            array = summed(self._checked(bins), bins)
            array /= bins.lines_summed.reshape(-1, *(1,) * (array.ndim - 3)).astype(np.float32)
            return self._sinogram(array, bins)
        if norm.like(self.geometry) != norm.geometry:
            raise unweighted(norm._header.path)
        factors = inverted(norm._pieces) if is_inverse else norm._pieces
        norm_bins = binning(norm.geometry, norm.like(geometry))
        return self._sinogram(summed_term(self._checked(bins), bins, factors, norm_bins), bins)

    def _checked(self, bins: Binning) -> Pieces:
        if bins.geometry == bins.stored:
            return self._pieces
        return noting_negatives(self._pieces, self._header.path.name)

    def _sinogram(self, array: Array, bins: Binning) -> petmr.Sinogram:
        note_calibration(self._header)
        return petmr.Sinogram(
            array,
            bins.geometry,
            scan=read_scan(self._header, self._frame),
            lines_summed=None if bins.geometry == bins.stored else bins.lines_summed,
            timings_summed=bins.timings_summed,
        )


def unweighted(norm: Path) -> InputError:
    return InputError(
        f"is an additive term, whose bins can be summed only with the norm of each, and "
        f"{norm.name} is no STIR sinogram of the same bins. Give such a norm, or give the "
        "counts as background."
    )
