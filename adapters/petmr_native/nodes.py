"""From a few nodes along each ray to its timing bins, and back.

Timing weights are smooth, so a step need not visit every timing bin. It is shared among its three
nearest nodes by a quadratic B-spline. Nodes lie at fixed distances from the middle of a ray, so one
banded matrix takes those of any ray to its bins. That matrix holds a Gaussian which is narrower by
the spline's own variance: the two together have the total, mean and variance of the true one,
wherever the step lies. No weight is negative.

Memory layout: a line's sums are (node, ray), and each fan's rays are padded to whole tiles. Its row
of the sinogram is (plane, timing), so each tile is transposed, while it is in the first cache.
"""

import math
from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

from .joseph import LANES
from .timing import RESOLUTION_KEY, share_among_bins, timing_mm

simd = petmr.simd

RAYS = 16
"""In a tile of one fan. Oblique fans have few, and would leave much of a wider tile empty."""
_NODES_PER_SIGMA = 2
_MOST_NODES = 10_000
_PADDING = -1


class Band(NamedTuple):
    """A matrix, with the range of each row that is not zero. The ranges never move left."""

    values: Array
    first: Array
    end: Array


class Nodes(NamedTuple):
    """The middle one lies at the middle of every ray."""

    spacing_mm: float
    by_node: Band
    """(node, timing bin): the bin's share of the node."""
    by_bin: Band
    """Its transpose."""
    first_rays: Array
    """Where each fan starts among a line's rays."""
    planes: Array
    """The plane of each of those rays."""


def place_nodes(geometry: petmr.SinogramGeometry, fans: Array) -> Nodes:
    width, sigma = timing_mm(geometry)
    spacing = sigma / _NODES_PER_SIGMA
    longest = math.hypot(2 * geometry.scanner.radius_mm, np.abs(fans["rise_mm"]).max())
    if longest / spacing > _MOST_NODES:
        raise petmr.InputError(
            f"the data's '{RESOLUTION_KEY}' places an event to {sigma:.2g} mm, which no scanner "
            "can. Give it in picoseconds."
        )
    each_side = math.ceil(longest / 2 / spacing) + 3  # for the spline's reach, and for rounding
    places = spacing * np.arange(-each_side, each_side + 1)
    narrowed = math.sqrt(sigma**2 - spacing**2 / 4)
    shares = np.zeros((len(places), geometry.tof_bins), np.float32)
    ranges = [
        share_among_bins(1.0, place, width, narrowed, row)
        for place, row in zip(places, shares, strict=True)
    ]
    first, end = np.array(ranges).T.copy()
    reached_by = (np.searchsorted(each, range(geometry.tof_bins), "right") for each in (end, first))
    return Nodes(
        spacing, Band(shares, first, end), Band(shares.T.copy(), *reached_by), *_rays(fans)
    )


def _rays(fans: Array) -> tuple[Array, Array]:
    """A fan has at least one ray of padding, for the slice above its last."""
    counts = fans["planes"] * fans["rays_per_plane"]
    starts = np.cumsum([0, *(counts // RAYS + 1) * RAYS])
    planes = np.full(math.ceil(starts[-1] / LANES) * LANES, _PADDING)
    for fan, start, count in zip(fans, starts[:-1], counts, strict=True):
        planes[start : start + count] = (
            fan["first_plane"] + np.arange(count) // fan["rays_per_plane"]
        )
    return starts, planes


@compiled
def to_bins(nodes: Nodes, used: tuple[int, int], sums: Array, tile: Array, bins: Array) -> None:
    """Fill a line's empty `bins` from the range of its nodes that is `used`."""
    first, end = reached = _reached(nodes.by_node, used)
    planes, earlier = nodes.planes, _PADDING
    for ray in range(0, len(planes), LANES):
        _multiply(nodes.by_bin, reached, used, sums, ray, tile, np.int64(0))
        for lane in range(np.uint64(LANES)):
            plane = planes[ray + np.int64(lane)]
            if plane == _PADDING:
                continue
            if plane == earlier:
                for t in range(np.uint64(first), np.uint64(end)):
                    bins[np.uint64(plane), t] += tile[t, lane]
            else:  # reading fresh memory first would make the system map it twice
                for t in range(np.uint64(first), np.uint64(end)):
                    bins[np.uint64(plane), t] = tile[t, lane]
            earlier = plane


@compiled
def from_bins(nodes: Nodes, used: tuple[int, int], bins: Array, tile: Array, sums: Array) -> None:
    """The transpose of `to_bins`."""
    first, end = reached = _reached(nodes.by_node, used)
    planes = nodes.planes
    for ray in range(0, len(planes), LANES):
        for t in range(first, end):
            simd.store(tile, t * LANES, simd.zeros(LANES))
        for lane in range(np.uint64(LANES)):
            plane = planes[ray + np.int64(lane)]
            if plane != _PADDING:
                for t in range(np.uint64(first), np.uint64(end)):
                    tile[t, lane] = bins[np.uint64(plane), t]
        _multiply(nodes.by_node, used, reached, tile, np.int64(0), sums, ray)


@compiled
def _reached(band: Band, rows: tuple[int, int]) -> tuple[int, int]:
    return band.first[rows[0]], band.end[rows[1] - 1]


@compiled
def _multiply(
    band: Band,
    rows: tuple[int, int],
    columns: tuple[int, int],
    source: Array,
    source_ray: int,
    target: Array,
    target_ray: int,
) -> None:
    """``target[rows] = band[rows, columns] @ source[columns]``, for one tile of rays."""
    values, first, end = band
    for row in range(rows[0], rows[1]):
        total = simd.zeros(LANES)
        for column in range(max(columns[0], first[row]), min(columns[1], end[row])):
            given = simd.load(source, column * source.shape[1] + source_ray, LANES)
            total += values[np.uint64(row), np.uint64(column)] * given
        simd.store(target, row * target.shape[1] + target_ray, total)
