"""The geometry of Joseph's method, worked out ahead so that the kernels only add."""

from typing import NamedTuple

import numpy as np

from petmr_plugins import Array, SinogramGeometry

LINE = np.dtype(
    [
        ("row", np.int64),  # its (view, bin) row in the sinogram
        ("first_step", np.int64),  # steps are indices along the image axis that it crosses fastest
        ("end_step", np.int64),
        ("step_stride", np.int64),  # in image columns
        ("side_stride", np.int64),
        ("side", np.float64),  # its index on the other axis, at step 0
        ("side_slope", np.float64),
        ("progress", np.float64),  # from −½ at one detector to ½ at the other, at step 0
        ("progress_slope", np.float64),
        ("step_mm", np.float64),
        ("chord_mm", np.float64),
    ]
)
"""A transaxial line: one (view, bin), shared by all planes."""

FAN = np.dtype(
    [
        ("first_plane", np.int64),
        ("planes", np.int64),
        ("rays_per_plane", np.int64),
        ("height", np.float64),  # the slice index of its first ray, midway between the detectors
        ("rise", np.float64),  # in slices, from one detector to the other
        ("rise_mm", np.float64),
    ]
)
"""A segment: parallel rays, one image slice apart."""

_VIEWS_TOGETHER = 4


class Knots(NamedTuple):
    """The places along every line where the rays of some fan cross a slice, and its two ends."""

    progress: Array
    below: Array
    """(fan, knot): the slice below the first ray."""
    upper: Array
    """(fan, knot): the weight of the slice above."""


def trace_lines(
    geometry: SinogramGeometry,
    angles: Array,
    shape: tuple[int, ...],
    first: Array,
    size: Array,
    radius_mm: float,
) -> tuple[Array, Array]:
    """The lines that step along y and those that step along x.

    `shape`, `first` and `size` give the image's (y, x) axes in the gantry. Indices count from a
    border of one empty column, so that interpolation needs no edge cases. Steps beyond `radius_mm`
    from the axis are left out.
    """
    view, bin_ = np.indices((len(angles), geometry.bins)).reshape(2, -1)
    sin, cos, offset = np.sin(angles[view]), np.cos(angles[view]), geometry.bin_offsets_mm[bin_]
    chord = 2 * np.sqrt(geometry.scanner.radius_mm**2 - offset**2)
    reach = np.sqrt((min(radius_mm, geometry.scanner.radius_mm) ** 2 - offset**2).clip(0)) / chord
    middle = (offset * np.array([sin, cos]) - first[:, None]) / size[:, None] + 1
    travel = chord * np.array([cos, -sin]) / size[:, None]
    # At 45° the choice is a tie, which rounding must not settle differently from bin to bin.
    along_x = np.abs(travel[1]) > np.abs(travel[0]) * (1 + 1e-9)
    strides = (shape[1] + 2, 1)

    def lines_along(axis: int, chosen: Array) -> Array:
        across = 1 - axis
        lines = np.empty(np.count_nonzero(chosen), LINE)
        start, span = middle[:, chosen], travel[:, chosen]
        lines["row"] = np.flatnonzero(chosen)
        lines["step_stride"], lines["side_stride"] = strides[axis], strides[across]
        lines["progress_slope"] = 1 / span[axis]
        lines["progress"] = -start[axis] / span[axis]
        lines["side_slope"] = span[across] / span[axis]
        lines["side"] = start[across] - start[axis] * lines["side_slope"]
        lines["chord_mm"] = chord[chosen]
        lines["step_mm"] = chord[chosen] / np.abs(span[axis])

        slope = np.where(lines["side_slope"] == 0, 1e-30, lines["side_slope"])
        in_image = (np.array([[1e-6], [shape[across] + 1 - 1e-6]]) - lines["side"]) / slope
        in_ring = start[axis] + np.array([[-1], [1]]) * reach[chosen] * span[axis]
        low = np.maximum(in_image.min(axis=0), in_ring.min(axis=0))
        high = np.minimum(in_image.max(axis=0), in_ring.max(axis=0))
        lines["first_step"] = np.ceil(low).clip(1, shape[axis] + 1)
        lines["end_step"] = np.floor(high).clip(0, shape[axis]) + 1
        # Nearby views cross nearly the same voxels: take them together while those are in cache.
        return lines[np.lexsort((bin_[chosen], view[chosen] // _VIEWS_TOGETHER))]

    return lines_along(0, ~along_x), lines_along(1, along_x)


def trace_fans(geometry: SinogramGeometry, first_mm: float, slice_mm: float) -> Array:
    """The segments, over slices `slice_mm` apart; that must divide each plane spacing.

    A plane thicker than a slice is the mean of several rays, so that it sees every slice in it.
    """
    ring_mm = geometry.scanner.ring_spacing_mm
    fans = np.empty(len(geometry.segments), FAN)
    first_plane = 0
    for index, segment in enumerate(geometry.segments):
        rays_per_plane = round(segment.plane_spacing_rings * ring_mm / slice_mm)
        height = -(segment.planes * rays_per_plane - 1) / 2 - first_mm / slice_mm
        rise_mm = segment.mean_ring_difference * ring_mm
        fans[index] = (
            first_plane,
            segment.planes,
            rays_per_plane,
            round(height, 4),  # headers round their offsets; a ray on a slice stays on it
            rise_mm / slice_mm,
            rise_mm,
        )
        first_plane += segment.planes
    return fans


def trace_knots(fans: Array, most: float) -> Knots | None:
    """None if there are more than `most`."""
    ends = [np.array([-0.5, 0.5]) * (1 + 1e-6)]  # no step then lies on the last
    for height, rise in zip(fans["height"], fans["rise"], strict=True):
        slices = np.arange(np.ceil(height - abs(rise) / 2), height + abs(rise) / 2)
        ends.append((slices - height) / (rise or 1))
    progress = np.unique(np.concatenate(ends).round(9))
    if len(progress) > most:
        return None
    heights = fans["height"][:, None] + fans["rise"][:, None] * progress
    below, upper = np.divmod(heights.round(6), 1)
    return Knots(progress, below.astype(np.int64), upper.astype(np.float32))
