"""Coil maps from a reference scan, which has a grid of its own."""

import numpy as np

from ...base.arrays import Array, bright_level
from ...base.errors import InputError, warn
from ...maths.image import Image
from ...maths.resampling import resample
from ...model.data.kspace import KSpace
from ...model.data.sampling import lattice_axes
from .parts import MrParts

_TISSUE = 0.25
"""Of bright tissue's value: more is no ringing or noise."""


def check_reference(scan: KSpace, data: KSpace) -> None:
    if len(scan.samples) != len(data.samples):
        raise InputError(
            f"has {len(scan.samples)} coils but the data has {len(data.samples)}. Use a scan with "
            "the same coils, in the same order."
        )
    if len({scan.grid.frame, data.grid.frame} - {""}) > 1:
        raise InputError("is in another frame of reference than the data. Use one of this visit.")
    if not scan.grid.overlaps(data.grid):
        raise InputError(
            f"({scan.grid}) does not overlap the data ({data.grid}). Use a scan that covers it."
        )


def maps_for(data: KSpace, scan: KSpace, parts: MrParts) -> Array:
    """The maps of the scan's `parts` at the data's voxels, where they no longer have unit norm."""
    picture = np.abs(parts.channel().pilot())
    _check_extent(Image(picture / bright_level(picture), scan.grid), data)
    maps = parts.coil_maps
    if scan.slices is not None:  # each has an arbitrary phase, and neighbours must not cancel
        overlaps = [np.vdot(maps[:, z - 1], maps[:, z]) for z in range(1, maps.shape[1])]
        turns = np.exp(-1j * np.cumsum(np.angle(np.r_[1, overlaps]))).astype(np.complex64)
        maps = maps * turns[:, None, None]
    placed = np.empty((len(maps), *data.grid.shape), np.complex64)
    for coil, target in zip(maps, placed, strict=True):
        target[...] = resample(Image(coil, scan.grid), data.grid).array
    return placed


def _check_extent(picture: Image, data: KSpace) -> None:
    """Beyond the scan there are no maps, so the image is zero. That is right for air alone."""
    from scipy.ndimage import binary_dilation

    grid = data.grid
    seen = resample(picture, grid, outside=np.nan).array
    beyond = np.isnan(seen)
    if beyond.all() or (seen[binary_dilation(beyond) & ~beyond] > _TISSUE).any():
        raise InputError(
            f"the calibration scan ({picture.grid}) ends within the patient, and the data ({grid}) "
            "goes on. Use a scan that covers it."
        )
    folds = (grid.shifted(side * grid.shape[1] * grid.affine[:3, 1]) for side in (-1, 1))
    if 1 in lattice_axes(data.trajectory.reshape(-1, 3), grid.shape) and any(
        resample(picture, each).array.max() > _TISSUE for each in folds
    ):
        warn(
            "the calibration scan shows the patient beyond the data's field of view in y. Its maps "
            "cannot describe what folds over, so ghosts may remain. If the data has calibration "
            "lines of its own, remove calibration."
        )
