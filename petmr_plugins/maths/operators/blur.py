"""Gaussian blurring: the PET point-spread function, filters and guide smoothing."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.threads import in_threads
from ..grid import Grid
from .base import LinearOperator

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_NO_WEIGHTS = np.empty(0, np.float32)


class GaussianBlur(LinearOperator):
    """Convolution with a sampled Gaussian of unit sum, with zeros beyond the edges.

    `fwhm_mm` is one width or (z, y, x). An axis of one voxel is left alone.
    """

    def __init__(self, grid: Grid, fwhm_mm: ArrayLike) -> None:
        super().__init__(grid.shape, grid.shape, np.float32)
        sigmas = np.asarray(fwhm_mm, float) / FWHM_PER_SIGMA / grid.voxel_size_mm
        if not (np.isfinite(sigmas) & (sigmas >= 0)).all():
            raise InputError(f"a blur cannot be {fwhm_mm!r} mm wide. Give 0 or a positive width.")
        self._taps = tuple(map(_taps, sigmas, grid.shape))

    def forward(self, x: Array) -> Array:
        return _blurred(x, self._taps)

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)

    def smooth(self, array: Array) -> Array:
        """The blur as a weighted mean of the voxels that exist, so that faces do not darken."""
        inside = [
            np.convolve(np.ones(size, np.float32), taps)[len(taps) // 2 :][:size]
            for taps, size in zip(self._taps, self.input_shape, strict=True)
        ]
        blurred = self(array)
        blurred /= inside[0][:, None, None]
        blurred /= np.outer(inside[1], inside[2])
        return blurred

    def phase(self, image: Array) -> Array:
        """The smooth phase of `image`, as factors of size 1; for a real one, its smooth sign."""
        factors = np.exp(1j * np.angle(self(image)))
        return factors if np.iscomplexobj(image) else factors.real


class WeightedBlur(LinearOperator):
    """``blur @ Diagonal(weights)`` in one pass, for `weights` (y, x) that all slices share."""

    def __init__(self, blur: GaussianBlur, weights: Array) -> None:
        super().__init__(blur.input_shape, blur.output_shape, np.float32)
        self._taps = blur._taps
        self._weights = np.broadcast_to(weights, self.input_shape[1:]).astype(np.float32).ravel()

    def forward(self, x: Array) -> Array:
        return _blurred(x, self._taps, before=self._weights)

    def adjoint(self, y: Array) -> Array:
        return _blurred(y, self._taps, after=self._weights)


def _blurred(
    image: Array, taps: tuple[Array, ...], before: Array = _NO_WEIGHTS, after: Array = _NO_WEIGHTS
) -> Array:
    from ...kernels.convolution import separable

    blurred = np.empty_like(image)
    in_threads(partial(separable, image, taps, before, after, blurred), len(image))
    return blurred


def _taps(sigma: float, size: int) -> Array:
    radius = min(int(4 * sigma + 0.5), size - 1)
    if radius == 0:
        return np.ones(1, np.float32)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)
