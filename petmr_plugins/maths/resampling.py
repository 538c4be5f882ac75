"""Moving an image from one grid to another."""

from functools import cached_property, partial

import numpy as np

from ..base.arrays import Array
from ..base.threads import in_threads
from .grid import Grid
from .image import Image
from .operators.base import LinearOperator
from .operators.blur import FWHM_PER_SIGMA, GaussianBlur


def resample(image: Image, grid: Grid, *, outside: float = 0.0) -> Image:
    """`image` on `grid`, by trilinear interpolation in patient space.

    The grids may be oblique to each other. Detail that a much coarser `grid` cannot hold is
    blurred away first. Voxels beyond the faces of the image's outermost voxels get `outside`.
    """
    if image.grid.matches(grid):
        return Image(image.array, grid, image.unit)
    interpolate = partial(Resampling(image.grid, grid)._interpolate, outside=outside)
    if np.iscomplexobj(image.array):
        array = interpolate(image.array.real) + 1j * interpolate(image.array.imag)
    else:
        array = interpolate(image.array)
    return Image(array, grid, image.unit)


class Resampling(LinearOperator):
    """`resample` from `source` to `target`, with its adjoint: for priors that couple channels."""

    def __init__(self, source: Grid, target: Grid) -> None:
        super().__init__(source.shape, target.shape, np.float32)
        self._to_source = np.linalg.solve(source.affine, target.affine)
        # Variances, in source voxels: a target voxel is a box, and the source voxel (1/12) with
        # the interpolation (2/12) already supplies part of its width.
        variance = (np.sum(self._to_source[:3, :3] ** 2, axis=1) - 3) / 12
        fwhm_mm = np.sqrt(variance.clip(0)) * FWHM_PER_SIGMA * source.voxel_size_mm
        self._blur = GaussianBlur(source, fwhm_mm) if variance.max() >= 0.1 else None

    def forward(self, x: Array) -> Array:
        return self._interpolate(x, 0.0)

    def adjoint(self, y: Array) -> Array:
        from ..kernels.interpolation import spread

        spread(y, self._to_source, x := np.zeros(self.input_shape, np.float32))
        return self._blur(x / self._inside) if self._blur else x

    @cached_property
    def _inside(self) -> Array:
        """What `GaussianBlur.smooth` divides by."""
        assert self._blur is not None
        return self._blur(np.ones(self.input_shape, np.float32))

    def _interpolate(self, values: Array, outside: float) -> Array:
        from ..kernels.interpolation import trilinear

        source = np.ascontiguousarray(self._blur.smooth(values) if self._blur else values)
        target = np.empty(self.output_shape, np.float32)
        in_threads(partial(trilinear, source, self._to_source, outside, target), len(target))
        return target
