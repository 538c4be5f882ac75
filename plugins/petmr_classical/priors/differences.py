"""Finite differences as operators, per smallest voxel edge, so that thick slices count less."""

from functools import cached_property, partial

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array


def axes_of(grid: petmr.Grid) -> list[int]:
    """Those with more than one voxel; a single voxel gets one whose differences are all zero."""
    return [axis for axis in range(3) if grid.shape[axis] > 1] or [2]


def axis_scales(grid: petmr.Grid) -> Array:
    sizes = grid.voxel_size_mm[axes_of(grid)]
    return sizes.min() / sizes


def add_difference(
    source: Array, axis: int, scale: float, target: Array, *, adjoint: bool = False
) -> None:
    """target += scale × the forward difference of the image `source`, or its adjoint."""
    from ..kernels import differences

    flat, out = (each.reshape(-1).view(np.float32) for each in (source, target))
    stride = flat.size // int(np.prod(source.shape[: axis + 1]))
    kernel = differences.add_adjoint if adjoint else differences.add_difference
    work = partial(kernel, flat, stride * source.shape[axis], stride, np.float32(scale), out)
    if flat.size < 2**16:
        work(0, flat.size)
    else:
        petmr.in_threads(work, flat.size)


class Gradient(petmr.LinearOperator):
    """An image to `scale` × its differences (axis, z, y, x), followed by `spare` zero images."""

    def __init__(
        self, grid: petmr.Grid, dtype: np.dtype, scale: float = 1.0, spare: int = 0
    ) -> None:
        self._grid, self._scale = grid, scale
        self._steps = list(zip(axes_of(grid), scale * axis_scales(grid), strict=True))
        super().__init__(grid.shape, (len(self._steps) + spare, *grid.shape), dtype)

    @property
    def squared_norm(self) -> float:
        """An upper bound, which is nearly reached."""
        return float(sum(4 * scale**2 for _, scale in self._steps))

    def forward(self, x: Array) -> Array:
        field = np.zeros(self.output_shape, self.dtype)
        for (axis, scale), component in zip(self._steps, field, strict=False):
            add_difference(x, axis, scale, component)
        return field

    def adjoint(self, y: Array) -> Array:
        image = np.zeros(self.input_shape, self.dtype)
        for (axis, scale), component in zip(self._steps, y, strict=False):
            add_difference(component, axis, scale, image, adjoint=True)
        return image

    @cached_property
    def gram(self) -> petmr.LinearOperator:
        plain = Gradient(self._grid, self.dtype, self._scale)
        return plain.H @ plain


class SlopeTerms(petmr.LinearOperator):
    """A field w (axis, z, y, x) to (−w, E w), the share of generalised variation that w has.

    E is the symmetrised derivative, by backward differences. Its mixed terms are held once, and
    times √2, which keeps its Frobenius norm.
    """

    def __init__(self, grid: petmr.Grid, dtype: np.dtype) -> None:
        axes, scales = axes_of(grid), axis_scales(grid)
        self._count = count = len(axes)
        pairs = [(i, j) for i in range(count) for j in range(i, count)]
        self._terms = [  # the output, the input, and the difference between them
            (count + index, source, axes[along], -scales[along] / (1 if i == j else np.sqrt(2)))
            for index, (i, j) in enumerate(pairs)
            for source, along in dict.fromkeys([(i, j), (j, i)])
        ]
        super().__init__((count, *grid.shape), (count + len(pairs), *grid.shape), dtype)

    def forward(self, x: Array) -> Array:
        field = np.zeros(self.output_shape, self.dtype)
        np.negative(x, out=field[: self._count])
        for target, source, axis, scale in self._terms:
            add_difference(x[source], axis, scale, field[target], adjoint=True)
        return field

    def adjoint(self, y: Array) -> Array:
        slopes = -y[: self._count]
        for target, source, axis, scale in self._terms:
            add_difference(y[target], axis, scale, slopes[source])
        return slopes
