"""Pictures of a few seconds of counts, in some milliseconds each.

They are filtered back projections, with no correction but the norm. The attenuation moves with the
head, and the filter takes out what is as smooth as randoms and scatter. A linear method keeps
even a very noisy picture unbiased.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .tables import tables_of

_VOXEL_MM = 6.0
_VIEWS, _SPAN = 42, 7
_BLUR_MM = 8.0
_LEAST_SEEN = 0.2
"""Of the best voxel's sensitivity. The ends of the scanner are mostly noise."""


class Camera:
    """It sees up to `radius_mm` from the scanner's axis."""

    def __init__(
        self, geometry: petmr.SinogramGeometry, efficiencies: Array, radius_mm: float = math.inf
    ) -> None:
        self._geometry, self._efficiencies = geometry, efficiencies
        self._tables, self._coarse = tables_of(geometry), _coarse_geometry(geometry, radius_mm)
        self._nodes = self._line_nodes(geometry), self._plane_nodes()
        self._nodes_by_pair = [
            np.r_[nodes, -1].astype(np.float32)[pairs]
            for nodes, pairs in zip(
                self._nodes, (self._tables.lines, self._tables.planes), strict=True
            )
        ]
        self.grid = self._coarse.grid(None, _VOXEL_MM)
        self._projector = petmr.pet_projector(self._coarse, self.grid)
        norm = self.summed(efficiencies).reshape(self._coarse.shape)
        by_plane = norm.mean(axis=(0, 1))
        # Each plane counts by its efficiency, but within it the lines must count alike.
        self._weights = by_plane / np.maximum(norm, by_plane / 4 + 1e-30)
        sensitivity = self._projector.H(np.broadcast_to(by_plane, norm.shape))
        self.seen = sensitivity > _LEAST_SEEN * sensitivity.max()
        self._gains = 1 / np.maximum(sensitivity, _LEAST_SEEN * sensitivity.max() / 4)
        self._ramp, self._blur = _ramp(self._coarse.bins), petmr.GaussianBlur(self.grid, _BLUR_MM)

    def around(self, mask: Array, margin_mm: float) -> "Camera":
        """A quicker one, that sees only as far as those voxels and a margin."""
        across = (self.grid.positions()[mask] - self._geometry.offset_mm)[:, :2]
        return Camera(self._geometry, self._efficiencies, np.hypot(*across.T).max() + margin_mm)

    def film(self) -> Array:
        """Empty coarse counts."""
        views, bins, planes = self._coarse.shape
        return np.zeros((views * bins, planes), np.float32)

    def expose(self, film: Array, events: petmr.Events) -> None:
        from .kernels import count_coarsely

        count_coarsely(events.crystals, events.is_prompt, *self._nodes_by_pair, film)

    def summed(self, sinogram: Array) -> Array:
        """The film of a whole `sinogram`."""
        lines, planes = map(_shares, self._nodes, self.film().shape)
        return lines.T @ sinogram.reshape(lines.shape[0], -1) @ planes

    def picture(self, film: Array) -> petmr.Image:
        filtered = self._ramp @ (film.reshape(self._coarse.shape) * self._weights)
        return petmr.Image(self._blur.smooth(self._projector.H(filtered) * self._gains), self.grid)

    def _line_nodes(self, fine: petmr.SinogramGeometry) -> Array:
        coarse = self._coarse
        bins = fine.bin_offsets_mm / _VOXEL_MM + coarse.bins // 2
        views = np.arange(fine.views)[:, None] // (fine.views // coarse.views)
        is_inside = (bins >= 0) & (bins < coarse.bins - 1)
        return np.where(is_inside, views * coarse.bins + bins, -1).ravel()

    def _plane_nodes(self) -> Array:
        tables, segments = self._tables, self._coarse.segments
        rings = np.argwhere(tables.planes >= 0)
        ends_mm = (rings - (len(tables.planes) - 1) / 2) * tables.sizes.ring_mm / _VOXEL_MM
        middles, aparts = (
            np.bincount(tables.planes[tuple(rings.T)], ends_mm @ mix) * tables.per_pair
            for mix in ((0.5, 0.5), (-0.5, 0.5))
        )
        means = [each.mean_ring_difference for each in segments]
        chosen = np.abs(np.subtract.outer(aparts, means)).argmin(axis=1)
        sizes = np.array([each.planes for each in segments])
        within = middles + (sizes[chosen] - 1) / 2
        is_inside = (within >= 0) & (within < sizes[chosen] - 1)
        return np.where(is_inside, (np.cumsum(sizes) - sizes)[chosen] + within, -1)


def _coarse_geometry(fine: petmr.SinogramGeometry, radius_mm: float) -> petmr.SinogramGeometry:
    """Its rings are two voxels apart, so that its planes are one."""
    views = min(n for n in range(min(_VIEWS, fine.views), fine.views + 1) if fine.views % n == 0)
    in_rings = fine.scanner.ring_spacing_mm / (2 * _VOXEL_MM)
    gaps = max(_SPAN // 2, math.ceil((fine.scanner.rings - 1) * in_rings))
    scanner = replace(
        fine.scanner,
        rings=gaps + 1,
        ring_spacing_mm=2 * _VOXEL_MM,
        detectors_per_ring=2 * views,
        view_offset_degrees=math.degrees(fine.angles[: fine.views // views].mean()),
        bin_size_mm=_VOXEL_MM,
    )
    wide = round(fine.segments[-1].mean_ring_difference * in_rings / _SPAN)
    coarse = petmr.SinogramGeometry.for_scanner(
        scanner,
        span=_SPAN,
        max_ring_difference=min(gaps, wide * _SPAN + _SPAN // 2),
        bins=2 * int(min(radius_mm, fine.bin_offsets_mm[-1]) / _VOXEL_MM) + 1,
        arc_corrected=True,
    )
    return replace(coarse, patient_position=fine.patient_position, offset_mm=fine.offset_mm)


def _shares(nodes: Array, size: int) -> Any:
    """(fine, coarse), sparse."""
    from scipy import sparse

    rows = np.flatnonzero(nodes >= 0)
    share, first = np.modf(nodes[rows])
    places = np.r_[rows, rows], np.r_[first, first + 1].astype(int)
    return sparse.csr_array((np.r_[1 - share, share], places), (len(nodes), size), np.float32)


def _ramp(bins: int) -> Array:
    """Ramachandran and Lakshminarayanan's filter, as a matrix. Beyond the ends, the counts go on
    as they are there."""
    apart = np.abs(np.arange(bins)[:, None] - np.arange(-bins, 2 * bins))
    taps = np.where(apart, -(apart % 2) / (math.pi * apart.clip(1)) ** 2, 0.25)
    return (taps @ np.eye(bins)[np.arange(-bins, 2 * bins).clip(0, bins - 1)]).astype(np.float32)
