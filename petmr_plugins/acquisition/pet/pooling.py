"""A sinogram and its model, summed until noise no longer hides how they differ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...maths.operators.padding import Box
from ...model.channel import Channel
from ...model.data.geometry import SinogramGeometry
from ...model.noise.poisson import PaddedFidelity, PoissonFidelity
from ...model.result import Profile

_MOST_ZONES, _LEAST_VIEWS = 8, 12


class Sums(NamedTuple):
    """Counts, in one layout."""

    measured: Array
    background: Array
    trues: Array
    """Of the model."""

    @property
    def modelled(self) -> Array:
        return self.background + self.trues

    @property
    def residual(self) -> Array:
        return self.measured - self.modelled

    def each(self, change: Callable[[Array], Array]) -> "Sums":
        return Sums(*map(change, self))

    def grouped(self, axis: int, groups: float) -> "Sums":
        size = self.trues.shape[axis]
        count = int(np.clip(groups, 1, size))
        return self.each(lambda each: np.add.reduceat(each, np.arange(count) * size // count, axis))


@dataclass(frozen=True)
class Pooled:
    geometry: SinogramGeometry
    lines: Sums
    """(view, bin, zone, zone), by the axial zone in which each end of a line lies."""
    planes: Sums

    @property
    def detectors(self) -> Sums:
        """(place around the ring, zone): all lines that end there."""
        geometry = self.geometry
        turn = np.arcsin(geometry.bin_offsets_mm / geometry.scanner.radius_mm)
        turn *= geometry.views / np.pi
        # Raw bins end on whole and half steps. Those must not be left to rounding.
        views, places = np.arange(geometry.views)[:, None] + 0.49, 2 * geometry.views
        first, second = (
            np.floor(ends).astype(int).ravel() % places
            for ends in (views + turn, views - turn + geometry.views)
        )

        def fans(lines: Array) -> Array:
            flat = lines.reshape(-1, *lines.shape[2:])
            ends = zip(flat.sum(2).T, flat.sum(1).T, strict=True)
            return np.transpose(
                [np.bincount(first, a, places) + np.bincount(second, b, places) for a, b in ends]
            )

        return self.lines.each(fans)

    def profiles(self) -> list[Profile]:
        geometry, by_line = self.geometry, self.lines.each(lambda each: each.sum((2, 3)))
        heights_mm, planes = np.unique(_plane_places(geometry)[0], return_inverse=True)
        heights_mm *= geometry.scanner.ring_spacing_mm
        degrees = np.arange(2 * geometry.views) * 180 / geometry.views
        along = {
            "from the axis (mm)": (geometry.bin_offsets_mm, by_line.each(lambda s: s.sum(0))),
            "view (°)": (degrees[: geometry.views], by_line.each(lambda s: s.sum(1))),
            "along the bore (mm)": (heights_mm, self.planes.each(lambda s: np.bincount(planes, s))),
            "detector (°)": (degrees, self.detectors.each(lambda s: s.sum(1))),
        }
        return [
            Profile(axis, places, sums.measured, sums.modelled, sums.background)
            for axis, (places, sums) in along.items()
        ]


def layout_of(channel: Channel) -> SinogramGeometry | None:
    """That of a channel which can be pooled: counts in one sinogram."""
    if not isinstance(channel._fidelity, PoissonFidelity):
        return None
    # The parts of a scanner's own scan are slow to bring back, and its scatter is at hand.
    geometry = channel.scatter.geometry if channel.scatter else channel.geometry
    fits = geometry and geometry.shape == channel.data.shape and geometry.views >= _LEAST_VIEWS
    return geometry if fits else None


def pooling(channel: Channel, geometry: SinogramGeometry) -> Callable[[Array], Pooled]:
    """What pools the model of an image. The image is without the air that the channel skips."""
    whole = inner = channel._fidelity
    assert isinstance(whole, PoissonFidelity)
    box: Box = ()
    if isinstance(whole, PaddedFidelity):
        inner, box = whole.inner, whole.operator.bins
    assert isinstance(inner, PoissonFidelity)
    zones = min(_MOST_ZONES, geometry.scanner.rings)
    middles, differences = _plane_places(geometry)
    first, second = (
        ((ends / geometry.scanner.rings + 0.5) * zones).astype(int).clip(0, zones - 1)
        for ends in (middles - differences / 2, middles + differences / 2)
    )
    pairs = np.eye(zones**2, dtype=np.float32)[first * zones + second]

    def pooled(counts: Array) -> tuple[Array, Array]:
        lines, planes = np.empty((*counts.shape[:2], zones**2)), np.zeros(len(pairs))
        for view, out in zip(counts, lines, strict=True):
            view = view.sum(2) if view.ndim > 2 else view
            out[:] = np.ascontiguousarray(view) @ pairs
            planes += view.sum(0)
        return lines.reshape(*lines.shape[:2], zones, zones), planes

    measured, background = pooled(whole.data), pooled(whole._background)
    unseen = background if inner is whole else pooled(inner._background)

    def pool(image: Array) -> Pooled:
        means, lines = pooled(inner._projected(image).means), np.zeros_like(measured[0])
        lines[box] = means[0] - unseen[0]
        trues = (lines.clip(0), means[1] - unseen[1])
        return Pooled(geometry, *map(Sums, measured, background, trues))

    return pool


def _plane_places(geometry: SinogramGeometry) -> tuple[Array, Array]:
    """Of each plane, in rings: its middle, from that of the scanner; and its ring difference."""
    middles = [
        (np.arange(each.planes) - (each.planes - 1) / 2) * each.plane_spacing_rings
        for each in geometry.segments
    ]
    differences = [np.full(each.planes, each.mean_ring_difference) for each in geometry.segments]
    return np.concatenate(middles), np.concatenate(differences)
