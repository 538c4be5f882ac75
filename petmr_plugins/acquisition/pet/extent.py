"""The part of the field of view that holds any activity, so that the air around it costs nothing.

It is a convex outline across the axis. It starts around the patient's μ-map, and grows until the
lines that miss it count nothing but background.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...base.arrays import Array
from ...base.errors import warn
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.resampling import resample
from ...model.data.geometry import SinogramGeometry
from ...model.data.sinogram import Sinogram

_MARGIN_MM, _PIXEL_MM = 12.0, 4.0
MATTER_PER_CM = 0.01
_MOST_GROWTHS = 12
_CHANCE_SIGMAS = 5.5
_BACKGROUND_ERROR, _SCATTER_ERROR, _RIPPLE = 0.03, 0.2, 0.005
"""How far the background, and the scatter in it, may be off: broadly, and from bin to bin."""
_STRIP = np.array([1, 1, 1])
_FLANKS = np.array([1, 1, 1, 1, 0, 0, 0, 0, 0, 1, 1, 1, 1])


@dataclass(frozen=True)
class Outline:
    """For each of `angles`, the least and the greatest s of the lines that cross it."""

    angles: Array
    lows_mm: Array
    highs_mm: Array

    @classmethod
    def around(cls, points_mm: Array, angles: Array) -> Self:
        offsets = _offsets(points_mm, angles)
        return cls(angles, offsets.min(axis=1) - _MARGIN_MM, offsets.max(axis=1) + _MARGIN_MM)

    def holds(self, offsets_mm: Array) -> Array:
        """Whether each line (view, ...) crosses it."""
        return (self.lows_mm[:, None] <= offsets_mm) & (offsets_mm <= self.highs_mm[:, None])

    def mask(self, geometry: SinogramGeometry, grid: Grid) -> Array:
        """(y, x): the columns of `grid` within it."""
        crossing = self.holds(_offsets(_columns_mm(geometry, grid), self.angles))
        return np.reshape(crossing.all(axis=0), grid.shape[1:])


def find_outline(
    data: Sinogram, background: Array, scatter: Array, patient: Image
) -> Outline | None:
    """None if it would be everything. `scatter` is the part of `background` that may be that."""
    geometry = data.geometry
    usual = geometry.grid()
    grid = geometry.grid(None, np.maximum(usual.voxel_size_mm, _PIXEL_MM))
    places = _columns_mm(geometry, grid)
    is_taken = (resample(patient, grid).array > MATTER_PER_CM).any(axis=0).ravel()
    if not is_taken.any():
        return None
    search = _Search(geometry, places, *(_by_line(a) for a in (data.array, background, scatter)))
    found = None
    for growths in range(_MOST_GROWTHS):  # noqa: B007
        outline = Outline.around(places[is_taken], geometry.angles)
        if not (excess := search.excess_beyond(outline)).any():
            found = outline
            break
        is_taken |= excess > excess.max() / 2
    if growths:
        warn(
            "the counts show activity outside the patient's μ-map, such as arms or a marker. It is "
            "reconstructed, but any tissue that the μ-map lacks makes the activity too low."
        )
    return found


class _Search:
    """Adds up, for each place, the lines through it that miss an outline."""

    def __init__(
        self,
        geometry: SinogramGeometry,
        places_mm: Array,
        prompts: Array,
        background: Array,
        scatter: Array,
    ) -> None:
        self._bins_mm, self._offsets_mm = (
            geometry.bin_offsets_mm,
            _offsets(places_mm, geometry.angles),
        )
        bins = np.interp(self._offsets_mm, self._bins_mm, np.arange(geometry.bins))
        self._lines = np.rint(bins).astype(int) + geometry.bins * np.arange(geometry.views)[:, None]
        self._is_seen = np.hypot(*places_mm.T) <= geometry.field_radius_mm
        self._net, self._background, self._scatter = prompts - background, background, scatter

    def excess_beyond(self, outline: Outline) -> Array:
        """The mean excess of those lines, where neither chance nor the background explains it."""
        from scipy.ndimage import correlate1d

        misses = ~outline.holds(self._bins_mm)

        def near(values: Array, taps: Array = _STRIP) -> Array:
            return correlate1d(values * misses, taps, axis=1, mode="constant")

        def through(values: Array) -> Array:
            return (values * misses).ravel()[self._lines].sum(axis=0)

        net, level = near(self._net), near(self._background)
        excess, expected = through(net), through(level)
        chance = _CHANCE_SIGMAS * (np.sqrt(expected) + 1)
        doubt = _BACKGROUND_ERROR * expected + _SCATTER_ERROR * through(near(self._scatter))
        # A small source also stands out from the lines beside it, where smooth errors cancel.
        ratio = level / np.maximum(near(self._background, _FLANKS), level).clip(1e-30)

        def above_flanks(values: Array) -> Array:
            return through(near(values) - ratio * near(values, _FLANKS))

        peak = above_flanks(self._net)
        peak_chance = _CHANCE_SIGMAS * (np.sqrt(through(level * (1 + ratio))) + 1)
        # Beside the outline there is one flank only, so a slope of the scatter does not cancel.
        peak_doubt = _RIPPLE * expected + _SCATTER_ERROR * np.abs(above_flanks(self._scatter))
        is_active = (excess > chance + doubt) | (peak > peak_chance + peak_doubt)
        is_active &= self._is_seen & ~outline.holds(self._offsets_mm).all(axis=0)
        return is_active * np.maximum(excess, peak) / through(np.ones_like(net)).clip(1)


def _by_line(sinogram: Array) -> Array:
    return sinogram.reshape(*sinogram.shape[:2], -1).sum(axis=2).astype(float)


def _columns_mm(geometry: SinogramGeometry, grid: Grid) -> Array:
    """(column, 2): the gantry's (y, x) of each."""
    first, size = geometry.gantry_axes(grid)
    return first[1:] + size[1:] * np.indices(grid.shape[1:]).reshape(2, -1).T


def _offsets(places_mm: Array, angles: Array) -> Array:
    """(view, place): s of the line through each."""
    y, x = places_mm.T.astype(np.float32)
    return np.outer(np.sin(angles).astype("f4"), y) + np.outer(np.cos(angles).astype("f4"), x)
