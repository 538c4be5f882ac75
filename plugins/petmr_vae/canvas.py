"""The grid on which a decoder draws the images that share a code."""

from collections.abc import Iterable

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

FIELD_PIXELS, FIELD_PIXEL_MM = 128, 2.0
_OUTLINE_MM, _FAINTEST = 12.0, 0.08
_MARGIN_MM, _COARSEST = 6.0, 1.25


def body_of(images: Iterable[petmr.Image]) -> Array:
    """(point, 3): the positions of the first and last voxel of the body in each row."""
    points = []
    for image in images:
        smooth = petmr.GaussianBlur(image.grid, _OUTLINE_MM).smooth(np.abs(image.array))
        body = smooth >= min(_FAINTEST * image.intensity, smooth.max())
        rows = np.argwhere(body.any(axis=2))
        for ends in (body.argmax(axis=2), body.shape[2] - 1 - body[..., ::-1].argmax(axis=2)):
            points.append(image.grid.positions(np.c_[rows, ends[tuple(rows.T)]]))
    return np.concatenate(points)


def can_hold(grid: petmr.Grid, other: petmr.Grid) -> bool:
    """Whether a canvas on the axes of `grid` suits `other`: both are volumes, or one slice."""
    is_flat = np.equal(grid.shape, 1)
    if is_flat.any() != (1 in other.shape):
        return False
    return bool((np.abs(grid.indices(other.corners_mm)[:, is_flat]) <= 0.5).all())


def voxels_for(grid: petmr.Grid, other: petmr.Grid) -> Array:
    """Those of `grid`, split evenly where they would blur `other`."""
    along = np.abs(grid.directions @ other.directions.T).argmax(axis=1)
    ratios = grid.voxel_size_mm / other.voxel_size_mm[along]
    return grid.voxel_size_mm / np.ceil(ratios / _COARSEST)


def around(body: Array, grid: petmr.Grid, voxel_mm: Array | None = None) -> petmr.Grid:
    """The voxels of `grid`, or others along its axes, in a box around `body`."""
    is_flat = np.equal(grid.shape, 1)
    voxel_mm = grid.voxel_size_mm if voxel_mm is None else voxel_mm
    sizes = np.where(is_flat, grid.voxel_size_mm, voxel_mm)
    lattice = petmr.Grid(grid.shape, grid.affine * (*sizes / grid.voxel_size_mm, 1), grid.frame)
    indices, margin = lattice.indices(body), _MARGIN_MM / sizes
    # Beyond the faces of `grid` there is no margin to draw, only more body.
    ends = np.array([(0, 0, 0), np.subtract(grid.shape, 1) * grid.voxel_size_mm / sizes])
    low, high = indices.min(axis=0), indices.max(axis=0)
    first = np.rint(np.maximum(low - margin, np.minimum(low, ends[0]))) * ~is_flat
    last = np.rint(np.minimum(high + margin, np.maximum(high, ends[1]))) * ~is_flat
    origin = lattice.shifted(lattice.affine[:3, :3] @ first).affine
    return petmr.Grid(tuple(last - first + 1), origin, grid.frame)


def field(body: Array, grid: petmr.Grid) -> petmr.Grid:
    """The axial slices of a global code, centred on `body` and as thick as those of `grid`."""
    low, high = body.min(axis=0), body.max(axis=0)
    thickness = float(grid.voxel_size_mm[np.abs(grid.directions[:, 2]).argmax()])
    count = round((high - low)[2] / thickness) + 1
    if (high - low)[:2].max() > FIELD_PIXELS * FIELD_PIXEL_MM + 2 * _OUTLINE_MM:
        raise petmr.InputError(
            f"the body is {(high - low)[:2].max():.0f} mm wide, but weights with a global code "
            f"draw {FIELD_PIXELS * FIELD_PIXEL_MM:.0f} mm. Use weights with a spatial code."
        )
    centre = (low + high) / 2 + (0, 0, (count // 2 - (count - 1) / 2) * thickness)
    shape, sizes = (count, FIELD_PIXELS, FIELD_PIXELS), (thickness, FIELD_PIXEL_MM, FIELD_PIXEL_MM)
    return petmr.Grid(shape, petmr.Grid.centred(shape, sizes, centre).affine, grid.frame)
