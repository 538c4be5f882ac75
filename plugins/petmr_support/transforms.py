"""Sparsifying transforms, from an image to bands (band, z, y, x).

All are periodic, as the Fourier transform is, so that each one's Gram operator is a convolution.
"""

import math
from collections import defaultdict
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

FILTER_BANKS = ("haar", "differences")
_WAVELET_LEVELS = 3


def transform_for(name: str, grid: petmr.Grid, dtype: np.dtype) -> "Stencil | Wavelet":
    if name not in FILTER_BANKS:
        return Wavelet(name, grid.shape, dtype)
    axes = _axes(grid.shape)
    # Differences are per smallest voxel edge, so that thick slices count less.
    slopes = grid.voxel_size_mm[axes].min() / grid.voxel_size_mm
    taps = []
    if name == "differences":
        for band, axis in enumerate(axes):
            ahead = tuple(int(each == axis) for each in range(3))
            taps += [Tap(band, 0, ahead, slopes[axis]), Tap(band, 0, (0, 0, 0), -slopes[axis])]
    else:
        corners = list(product(*((0, 1) if axis in axes else (0,) for axis in range(3))))
        for (band, is_detail), corner in product(enumerate(corners[1:]), corners):
            signed = np.where(is_detail, slopes * (2 * np.array(corner) - 1), 1)
            taps.append(Tap(band, 0, corner, 2 * signed.prod() / len(corners)))
    return Stencil(taps, grid.shape, (taps[-1].target + 1, *grid.shape), dtype)


def _axes(shape: tuple[int, ...]) -> list[int]:
    return [axis for axis in range(3) if shape[axis] > 1] or [2]


class Tap(NamedTuple):
    """target[voxel] += factor × source[voxel + shift], between two bands."""

    target: int
    source: int
    shift: tuple[int, ...]
    factor: float


class Stencil(petmr.LinearOperator):
    """A bank of short filters, with no decimation."""

    coarse = None

    def __init__(
        self, taps: list[Tap], shape: tuple[int, ...], bands: tuple[int, ...], dtype: np.dtype
    ) -> None:
        super().__init__(shape, bands, dtype)
        self._taps = taps
        self._factors = np.array([tap.factor for tap in taps], np.float32)
        floats = (1, 1, self.dtype.itemsize // 4)
        self._ahead, self._back = (
            np.array(
                [(*tap[:2][::way], *np.multiply(way, tap.shift) % shape * floats) for tap in taps]
            )
            for way in (1, -1)
        )

    def forward(self, x: Array) -> Array:
        return self._apply(x, self._ahead, self.output_shape)

    def adjoint(self, y: Array) -> Array:
        return self._apply(y, self._back, self.input_shape)

    @cached_property
    def gram(self) -> petmr.LinearOperator:
        factors: dict[tuple[int, ...], float] = defaultdict(float)
        for one, two in product(self._taps, repeat=2):
            if one.target == two.target:
                factors[tuple(np.subtract(one.shift, two.shift))] += one.factor * two.factor
        taps = [Tap(0, 0, shift, factor) for shift, factor in factors.items()]
        return Stencil(taps, self.input_shape, self.input_shape, self.dtype)

    def _apply(self, values: Array, places: Array, shape: tuple[int, ...]) -> Array:
        from .kernels import correlate

        result = np.empty(shape, self.dtype)
        source, target = (
            each.reshape(-1, *self.input_shape).view(np.float32) for each in (values, result)
        )
        work = partial(correlate, source, places, self._factors, target)
        petmr.in_threads(work, math.prod(self.input_shape[:2]))
        return result


class Wavelet(petmr.LinearOperator):
    """An orthogonal wavelet transform of the zero-padded image: one band, in Mallat's layout."""

    def __init__(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._name, self._axes = name, _axes(shape)
        block = 2**_WAVELET_LEVELS
        padded = [-(-n // block) * block if a in self._axes else n for a, n in enumerate(shape)]
        super().__init__(shape, (1, *padded), dtype)
        self._image = tuple(map(slice, shape))
        self.coarse = self._part(_WAVELET_LEVELS)
        """Where the approximation lies, which is not sparse."""

    def forward(self, x: Array) -> Array:
        import pywt

        band = np.zeros(self.output_shape[1:], self.dtype)
        band[self._image] = x
        for level in range(_WAVELET_LEVELS):
            parts = pywt.dwtn(band[self._part(level)], self._name, "periodization", self._axes)
            for key, part in parts.items():
                band[self._part(level + 1, key)] = part
        return band[None]

    def adjoint(self, y: Array) -> Array:
        import pywt

        band = y[0].copy()
        keys = ["".join(letters) for letters in product("ad", repeat=len(self._axes))]
        for level in reversed(range(_WAVELET_LEVELS)):
            parts = {key: band[self._part(level + 1, key)] for key in keys}
            band[self._part(level)] = pywt.idwtn(parts, self._name, "periodization", self._axes)
        return band[self._image]

    @cached_property
    def gram(self) -> petmr.LinearOperator:
        return petmr.Diagonal(np.ones(self.input_shape, self.dtype))

    def _part(self, level: int, key: str = "aaa") -> tuple[slice, ...]:
        """`key` has PyWavelets' letter for each axis: a for approximation, d for detail."""
        part = [slice(None)] * 3
        for axis, letter in zip(self._axes, key, strict=False):
            size = self.output_shape[1 + axis] >> level
            part[axis] = slice(size, 2 * size) if letter == "d" else slice(size)
        return tuple(part)
