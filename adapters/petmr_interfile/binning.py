"""Sinograms with fewer bins than their file: the keys that ask for one, and where each bin goes."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array, InputError, Segment, SinogramGeometry


class ReducingReader(petmr.Reader):
    span: PositiveInt | None = None
    """The axial compression. By default a sinogram's own, and 11 for the mMR's other files."""
    max_ring_difference: NonNegativeInt | None = None
    """Leaves out more oblique lines."""
    view_mashing: PositiveInt | None = None
    """Sums this many of the scanner's views into one."""
    bins: PositiveInt | None = None
    """Keeps only this many central bins."""

    def _geometry(self, stored: SinogramGeometry, span: int | None = None) -> SinogramGeometry:
        """What the keys make of `stored`. `span` stands in for that key."""
        scanner, limit = stored.scanner, self.max_ring_difference
        segments, views = stored.segments, stored.views
        if span := self.span or span:
            limit = segments[-1].max_ring_difference if limit is None else limit
            segments = stored.for_scanner(scanner, span=span, max_ring_difference=limit).segments
        elif limit is not None:
            segments = _within(segments, limit)
        if self.view_mashing:
            views = stored.for_scanner(scanner, view_mashing=self.view_mashing).views
        return replace(stored, segments=segments, views=views, bins=self.bins or stored.bins)


def _within(segments: tuple[Segment, ...], limit: int) -> tuple[Segment, ...]:
    reaches = [max(-low, high) for low, high, _ in segments]
    if limit not in reaches:
        raise InputError(
            f"has no segment that ends at a ring difference of {limit}. Set max_ring_difference "
            f"to one of: {', '.join(map(str, sorted(set(reaches))))}."
        )
    return tuple(each for each, reach in zip(segments, reaches, strict=True) if reach <= limit)


def with_tof_mashing(stored: SinogramGeometry, mashing: int | None) -> SinogramGeometry:
    """As in STIR, `mashing` counts the scanner's own timing bins, and 0 sums them all."""
    if mashing is None:
        return stored
    unmashed = stored.tof_bins * stored.tof_mashing
    possible = [
        n for n in range(stored.tof_mashing, unmashed, stored.tof_mashing) if not unmashed % n
    ]
    if mashing in (0, unmashed):
        return replace(stored, tof_bins=1, tof_mashing=1)
    if stored.tof_bins == 1:
        raise InputError("has no time of flight. Remove the key tof_mashing.")
    if mashing not in possible:
        raise InputError(
            f"has {stored.tof_bins} timing bins, each of {stored.tof_mashing} of the scanner's, "
            f"which a tof_mashing of {mashing} does not sum evenly. Set it to "
            f"{', '.join(map(str, possible))}, or 0 for no time of flight."
        )
    return replace(stored, tof_bins=unmashed // mashing, tof_mashing=mashing)


def check_fits(geometry: SinogramGeometry) -> None:
    try:
        petmr.check_size("the sinogram and a working copy", (2, *geometry.shape), 2**41)
    except InputError as error:
        timing = "tof_mashing, " * (geometry.tof_bins > 1)
        raise InputError(
            f"{error} The keys {timing}span, max_ring_difference, view_mashing and bins do that as "
            "the file is read."
        ) from None


def plane_ranges(geometry: SinogramGeometry) -> dict[Segment, slice]:
    ends = accumulate(segment.planes for segment in geometry.segments)
    return {s: slice(end - s.planes, end) for s, end in zip(geometry.segments, ends, strict=True)}


@dataclass(frozen=True)
class Binning:
    """Where the bins of `stored` go in a sinogram of `geometry`; −1 for those left out."""

    stored: SinogramGeometry
    geometry: SinogramGeometry
    planes: Array
    """By stored plane."""

    @property
    def views_summed(self) -> int:
        return self.stored.views // self.geometry.views

    @property
    def timings_summed(self) -> int:
        return self.stored.tof_bins // self.geometry.tof_bins

    @property
    def lines_summed(self) -> Array:
        """By plane: the stored lines of response in each of its bins."""
        return self.views_summed * np.bincount(self.planes[self.planes >= 0])

    @property
    def lines(self) -> Array:
        """By stored (view, bin), flattened: our (view, bin), flattened."""
        ours = np.arange(self.geometry.views * self.geometry.bins).reshape(self.geometry.shape[:2])
        lines = np.full(self.stored.shape[:2], -1)
        lines[:, self.kept_bins] = ours.repeat(self.views_summed, axis=0)
        return lines.reshape(-1)

    @property
    def kept_bins(self) -> slice:
        first = self.stored.bins // 2 - self.geometry.bins // 2
        return slice(first, first + self.geometry.bins)

    def mashed(self, planes: Array) -> Array:
        """(plane, view, bin), from the stored views to ours."""
        if self.views_summed == 1:
            return planes
        return planes.reshape(len(planes), self.geometry.views, self.views_summed, -1).sum(axis=2)


def binning(stored: SinogramGeometry, geometry: SinogramGeometry) -> Binning:
    check_fits(geometry)
    planes = _planes(stored, geometry)
    if planes is None or not _lines_fit(stored, geometry) or stored.tof_bins % geometry.tof_bins:
        raise InputError(
            f"its bins ({stored}) cannot be summed into those that were asked for ({geometry}). "
            "Change span, max_ring_difference, view_mashing or bins, so that each new bin holds "
            "whole stored ones."
        )
    found = Binning(stored, geometry, planes)
    if not stored.scanner.is_cylindrical and found.lines_summed.max() > 1:
        raise InputError(
            "has block geometry, whose lines cannot be summed. Remove span and view_mashing."
        )
    return found


def _lines_fit(stored: SinogramGeometry, geometry: SinogramGeometry) -> bool:
    """Views that are not the scanner's own, or sums of those, would get the wrong angles."""
    are_own_views = stored.scanner.detectors_per_ring % (2 * stored.views) == 0
    views_fit = stored.views % geometry.views == 0 and are_own_views
    are_alike = stored.arc_corrected_bin_mm == geometry.arc_corrected_bin_mm
    return (
        (views_fit or stored.views == geometry.views) and are_alike and geometry.bins <= stored.bins
    )


def _planes(stored: SinogramGeometry, geometry: SinogramGeometry) -> Array | None:
    """A plane goes to the one at its height, in the segment that has its ring differences.

    None if that would split a stored segment, or leave one of ours partly empty.
    """
    planes, sources = np.full(stored.shape[2], -1), plane_ranges(stored)
    for target, places in plane_ranges(geometry).items():
        parts = segments_in(stored, target)
        if sum(map(_width, parts)) != _width(target):
            return None
        for part in parts:
            rings = (np.arange(part.planes) - (part.planes - 1) / 2) * part.plane_spacing_rings
            within = rings / target.plane_spacing_rings + (target.planes - 1) / 2
            if not np.isin(within, np.arange(target.planes)).all():
                return None
            planes[sources[part]] = places.start + within
    return planes if np.isin(np.arange(geometry.shape[2]), planes).all() else None


def segments_in(stored: SinogramGeometry, target: Segment) -> list[Segment]:
    low, high, _ = target
    return [
        s for s in stored.segments if low <= s.min_ring_difference <= s.max_ring_difference <= high
    ]


def _width(segment: Segment) -> int:
    return segment.max_ring_difference - segment.min_ring_difference + 1
