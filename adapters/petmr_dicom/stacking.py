"""Sorted slices as one image."""

import math
import warnings

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .catalogue import Volume
from .frames import MU_MAP_UNIT, parsing
from .pixels import values_of
from .splitting import SAME_PLACE_MM
from .wholeness import doubts_about

_ROUNDING, _MOST_JITTER = 0.03, 0.1
"""In slice spacings: how far a slice may lie from its even place unremarked, and at all."""
_LEAST_MU_STEPS = 10


def stack(volume: Volume, *, interpolate: bool) -> petmr.Image:
    frames = volume.frames
    units = {frame.unit for frame in frames}
    if len(units) > 1:
        raise InputError("its slices differ in unit. Export the series again.")
    grid, places = layout(volume, interpolate=interpolate)
    with parsing(frames[0].path):
        doubts = list(doubts_about(volume, grid.shape[0]))
    for doubt in doubts:
        petmr.warn(doubt)
    array = values_of(frames)
    if places is not None:
        from scipy.interpolate import make_interp_spline

        array = make_interp_spline(places, array, k=1, check_finite=False)(np.arange(grid.shape[0]))
    if (unit := units.pop()) == MU_MAP_UNIT and array.max() < _LEAST_MU_STEPS:
        unit = ""  # a copy that was rescaled, and kept its name
    return petmr.Image(
        array, grid, unit, modality={"PT": "pet", "MR": "mr"}.get(volume.modality, "")
    )


def layout(volume: Volume, *, interpolate: bool) -> tuple[petmr.Grid, Array | None]:
    """The grid, and each slice's fractional z index if they must be interpolated onto it."""
    frames = volume.frames
    positions, count, places = np.array([frame.position for frame in frames]), len(frames), None
    normal = np.cross(*frames[0].axes[::-1])
    normal /= np.linalg.norm(normal)
    if count == 1:
        if not (thickness := frames[0].thickness_mm):
            petmr.warn("a single DICOM slice states no thickness: 1 mm is assumed.")
        step = normal * (thickness or 1.0)
    else:
        heights, whole = (positions - positions[0]) @ normal, positions[-1] - positions[0]
        if np.diff(heights).min() <= SAME_PLACE_MM:
            raise InputError(
                "some of its slices repeat a position and others do not, so they form no volume. "
                "Export the whole series again."
            )
        astray = positions - positions[0] - np.outer(heights / heights[-1], whole)
        if np.abs(astray).max() > np.linalg.norm(frames[0].axes, axis=1).min() / 4:
            raise InputError(
                "its slices are shifted against each other. Export each stack on its own."
            )
        if not _is_even(heights, interpolate=interpolate):
            count = round(heights[-1] / np.diff(heights).min()) + 1
            count = min(count, 8 * len(frames))
            places = heights / heights[-1] * (count - 1)
        step = whole / (count - 1)
        tilt = math.degrees(math.acos(min(1, step @ normal / np.linalg.norm(step))))
        if tilt > 0.5:
            petmr.warn(
                f"a DICOM series has a gantry tilt of {tilt:.1f}°. Its grid is sheared to keep "
                "every position exact; not every NIfTI viewer honours that."
            )
    affine = np.eye(4)
    affine[:3] = np.c_[step, frames[0].axes.T, positions[0]]
    return petmr.Grid((count, *frames[0].shape), affine, volume.frame_of_reference), places


def nearest_frames(volume: Volume, grid: petmr.Grid) -> list[int] | None:
    """For each slice of the image that `stack` gives, though it may have been moved since, or its
    slices reversed; None if `grid` has another number of them."""
    with warnings.catch_warnings(action="ignore"):  # reading has given them
        own, places = layout(volume, interpolate=True)
    slices = grid.shape[0]
    if places is not None and own.shape[0] == slices:
        frames = [int(np.abs(places - z).argmin()) for z in range(slices)]
    elif len(volume.frames) == slices:
        frames = list(range(slices))
    else:
        return None
    ends = own.indices(grid.positions([(0, 0, 0), (slices - 1, 0, 0)]))[:, 0]
    is_reversed = np.allclose(ends, (own.shape[0] - 1, 0), atol=_MOST_JITTER)
    return frames[::-1] if is_reversed else frames


def _is_even(heights: Array, *, interpolate: bool) -> bool:
    gaps, spacing = np.diff(heights), heights[-1] / (len(heights) - 1)
    worst = np.abs(heights - spacing * np.arange(len(heights))).max()
    if worst <= _MOST_JITTER * spacing:
        if worst > _ROUNDING * spacing:
            petmr.warn(
                f"DICOM slices lie up to {worst:.2g} mm from the even spacing that they are given."
            )
        return True
    multiples = gaps / gaps.min()
    if np.abs(multiples - np.rint(multiples)).max() < 0.15 and multiples.max() > 1.5:
        missing = int(np.sum(np.rint(multiples) - 1))
        fault = (
            f"lacks {missing} slice{'s' * (missing > 1)}, the first after slice "
            f"{np.argmax(multiples > 1.5) + 1} of {len(heights)} by position"
        )
    else:
        fault = f"has unevenly spaced slices, from {gaps.min():.4g} to {gaps.max():.4g} mm apart"
    if not interpolate:
        raise InputError(f"{fault}. Export the whole series again, or set interpolate = true.")
    petmr.warn(f"a DICOM series {fault}. It is interpolated linearly onto even slices.")
    return False
