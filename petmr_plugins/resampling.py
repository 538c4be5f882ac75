"""Moving an image from one grid to another."""

from functools import partial

import numpy as np

from .arrays import Array
from .grid import Grid
from .image import Image
from .operators.blur import FWHM_PER_SIGMA, GaussianBlur
from .threads import in_threads


def resample(image: Image, grid: Grid, *, outside: float = 0.0) -> Image:
    """`image` on `grid`, by trilinear interpolation in patient space.

    The grids may be oblique to each other. Detail that a much coarser `grid` cannot hold is
    blurred away first. Voxels beyond the faces of the image's outermost voxels get `outside`.
    """
    from .kernels.interpolation import trilinear

    if image.grid.matches(grid):
        return Image(image.array, grid, image.unit)
    to_source = np.linalg.solve(image.grid.affine, grid.affine)

    def interpolate(values: Array) -> Array:
        source = np.ascontiguousarray(_without_aliasing(values, image.grid, to_source))
        target = np.empty(grid.shape, np.float32)
        in_threads(partial(trilinear, source, to_source, outside, target), grid.shape[0])
        return target

    if np.iscomplexobj(image.array):
        array = interpolate(image.array.real) + 1j * interpolate(image.array.imag)
    else:
        array = interpolate(image.array)
    return Image(array, grid, image.unit)


def _without_aliasing(values: Array, grid: Grid, to_source: Array) -> Array:
    # Variances, in source voxels: a target voxel is a box, and the source voxel (1/12) with the
    # interpolation (2/12) already supplies part of its width.
    variance = (np.sum(to_source[:3, :3] ** 2, axis=1) - 3) / 12
    if variance.max() < 0.1:
        return values
    blur = GaussianBlur(grid, np.sqrt(variance.clip(0)) * FWHM_PER_SIGMA * grid.voxel_size_mm)
    return blur.smooth(values)
