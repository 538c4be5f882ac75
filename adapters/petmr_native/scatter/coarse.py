"""A scan in bins and voxels of about a centimetre, which is all that scatter depends on."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from ..projector import projector_for
from .lattice import plane_ends_mm

_VIEWS, _BINS_A_SIDE = 42, 30
_THIN = 0.1
"""Lines with less than this ∫ μ count as air."""


class CoarseScan:
    """`prompts`, `randoms` and `norm` are sums over the fine bins of each coarse one."""

    def __init__(
        self,
        prompts: petmr.Sinogram,
        randoms: Array,
        norm: Array,
        survival: Array,
        mu_map: petmr.Image,
    ) -> None:
        fine = prompts.geometry
        self.geometry = geometry = _coarse_geometry(fine)
        self.grid = geometry.grid()
        bins, planes = (
            _shares(fine.bin_offsets_mm, geometry.bin_offsets_mm),
            _planes(fine, geometry),
        )
        group = fine.views // geometry.views

        def summed(values: Callable[[slice], Array]) -> Array:
            sums = np.empty(geometry.shape, np.float32)

            def add_up(start: int, stop: int) -> None:
                for view in range(start, stop):
                    whole = values(slice(view * group, (view + 1) * group)).sum(axis=0)
                    sums[view] = bins.T @ whole @ planes

            petmr.in_threads(add_up, geometry.views)
            return sums

        self.prompts, self.randoms, self.norm = (
            summed(each.__getitem__) for each in (prompts.array, randoms, norm)
        )
        self.projector = projector_for(geometry, self.grid)
        self.mu = petmr.resample(mu_map, self.grid).array / 10
        """Per millimetre."""
        # A plain mean of the survival is too high where a bin is half air, and would draw activity
        # away from the skin. This one is exact for activity that follows the matter.
        weighted = summed(lambda views: norm[views] * _with_depth(survival[views]))
        attenuated = weighted / (self.projector(self.mu) + _THIN)
        self._model = petmr.Diagonal(attenuated) @ self.projector
        self._activity: Array | None = None

    def activity(self, scatter: Array, passes: int) -> Array:
        """OSEM, from where the call before left it."""
        noise = petmr.Poisson(self.randoms + scatter)
        channel = petmr.Channel(self.grid, self._model, self.prompts, noise)
        start = channel.blank() if self._activity is None else self._activity
        self._activity = channel.step(start, count=passes)
        return self._activity

    def trues(self, activity: Array) -> Array:
        return self._model(activity)


def _with_depth(survival: Array) -> Array:
    return survival * (_THIN - np.log(survival.clip(1e-30)))


def _coarse_geometry(fine: petmr.SinogramGeometry) -> petmr.SinogramGeometry:
    scanner, reach_mm = fine.scanner, float(np.abs(fine.bin_offsets_mm).max())
    views = min(n for n in range(min(_VIEWS, fine.views), fine.views + 1) if fine.views % n == 0)
    side = max(1, min(_BINS_A_SIDE, fine.bins // 2))
    bin_mm, length_mm = reach_mm / side, 2 * float(np.abs(plane_ends_mm(fine)).max())
    gaps = min(math.ceil(length_mm / (2.2 * bin_mm)), round(length_mm / scanner.ring_spacing_mm))
    ring = replace(
        scanner,
        rings=gaps + 1,
        ring_spacing_mm=length_mm / gaps if gaps else scanner.ring_spacing_mm,
        detectors_per_ring=2 * views,
        view_offset_degrees=math.degrees(fine.angles[: fine.views // views].mean()),
        bin_size_mm=bin_mm,
        is_cylindrical=True,
    )
    steepest_mm = np.abs(np.diff(plane_ends_mm(fine), axis=0)).max()
    coarse = petmr.SinogramGeometry.for_scanner(
        ring,
        max_ring_difference=min(gaps, math.ceil(steepest_mm / ring.ring_spacing_mm) + 1),
        bins=2 * side + 1,
        arc_corrected=True,
    )
    return replace(coarse, patient_position=fine.patient_position, offset_mm=fine.offset_mm)


def _shares(places: Array, nodes: Array) -> Any:
    """(place, node), sparse: how linear interpolation shares each place between the nodes."""
    from scipy import sparse

    shares = [np.interp(places, nodes, unit) for unit in np.eye(len(nodes))]
    return sparse.csc_array(np.transpose(shares).astype(np.float32))


def _planes(fine: petmr.SinogramGeometry, coarse: petmr.SinogramGeometry) -> Any:
    """(fine plane, coarse plane): the same, at both ends of the lines."""
    scanner = coarse.scanner
    heights = (np.arange(scanner.rings) - (scanner.rings - 1) / 2) * scanner.ring_spacing_mm
    rings = np.rint((plane_ends_mm(coarse) - heights[0]) / scanner.ring_spacing_mm).astype(int)
    first, second = (_shares(ends, heights) for ends in plane_ends_mm(fine))
    return first[:, rings[0]] * second[:, rings[1]]
