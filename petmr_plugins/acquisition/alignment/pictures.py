"""An image, made ready to be matched to others."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from ...base.arrays import Array
from ...maths.grid import Grid, cropped
from ...maths.image import Image
from ...maths.operators.blur import GaussianBlur
from ...maths.resampling import resample

Kind = Literal["anatomy", "mu_map", "pet"]

_BY_DETAIL: tuple[Kind, ...] = ("anatomy", "mu_map", "pet")
_THINNEST_MM, _FEWEST_SLICES = 40.0, 8
_FINEST_MM, _MOST_VOXELS = 1.5, 2_500_000
_AIR_MM = 25.0
_CLASS_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.8)
"""In units of bright tissue."""


def is_thin(grid: Grid) -> bool:
    """Whether it shows too little of one direction to tell a pose."""
    extent_mm = grid.voxel_size_mm * grid.shape
    return min(grid.shape) < _FEWEST_SLICES or extent_mm.min() < _THINNEST_MM


@dataclass(frozen=True)
class Picture:
    image: Image
    """From 0 up, with bright tissue at 1."""
    kind: Kind

    @classmethod
    def of(cls, image: Image, kind: Kind) -> Self | None:
        """None if it shows nothing."""
        values = image.magnitude().array
        if not (np.isfinite(values).all() and values.max() > values.min()):
            return None
        small = _coarsened(_without_zeros(Image(values, image.grid)))
        air = min(0, np.percentile(small.array, 1))  # that of CT is negative
        lifted = Image((small.array - air).clip(0), small.grid)
        if not lifted.array.any():
            return None
        return cls(Image(lifted.array / lifted.intensity, small.grid), kind)

    @property
    def voxel_mm(self) -> float:
        return float(self.image.grid.voxel_size_mm.prod() ** (1 / 3))

    @property
    def coarseness(self) -> tuple[int, float]:
        """Sorts the one with most detail first. Rounded, so that no move changes the order."""
        return _BY_DETAIL.index(self.kind), round(self.voxel_mm, 3)

    def classes(self, fwhm_mm: float, strides: Array) -> list[Array]:
        """How far each voxel reaches into each band of intensity; then blurred, and thinned out.

        Blurring first would turn the edge between two tissues into a third.
        """
        blur, values = GaussianBlur(self.image.grid, fwhm_mm), self.image.array
        return [
            thinned(blur.smooth(((values - low) / (high - low)).clip(0, 1)), strides)
            for low, high in pairwise(_CLASS_EDGES)
        ]


def thinned(values: Array, strides: Array) -> Array:
    return np.ascontiguousarray(values[tuple(slice(None, None, each) for each in strides)])


def thinned_grid(grid: Grid, strides: Array) -> Grid:
    return Grid(tuple(-(-np.array(grid.shape) // strides)), grid.affine * (*strides, 1))


def _without_zeros(image: Image) -> Image:
    box, grid = [], image.grid
    for axis, margin in enumerate(np.ceil(_AIR_MM / grid.voxel_size_mm).astype(int)):
        taken = np.flatnonzero(image.array.any(axis=tuple({0, 1, 2} - {axis})))
        box.append(slice(max(0, taken[0] - margin), min(grid.shape[axis], taken[-1] + 1 + margin)))
    return Image(image.array[tuple(box)], cropped(grid, tuple(box)))


def _coarsened(image: Image) -> Image:
    grid, shape = image.grid, np.array(image.grid.shape)
    voxel_mm = max(_FINEST_MM, ((grid.voxel_size_mm * shape).prod() / _MOST_VOXELS) ** (1 / 3))
    steps = np.where(grid.voxel_size_mm < 0.95 * voxel_mm, voxel_mm / grid.voxel_size_mm, 1)
    fewer = (shape / steps).astype(int).clip(3)
    affine = grid.affine * (*steps, 1)
    affine[:3, 3] = grid.positions((shape - 1 - (fewer - 1) * steps) / 2)
    return resample(image, Grid(tuple(fewer), affine))
