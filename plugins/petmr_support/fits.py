"""The data's half of an iteration: the bands nearest to a target that the k-space allows.

Images and bands are in units of the channel's intensity, which keeps float32 in range.
"""

from typing import Any, Protocol

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

_ROUNDING = 1e-4
_MOMENTUM = 0.5
_FIRST_RHO, _SLOWEST_DECAY = 3.0, 0.93
"""In units of the curvature, and for each iteration."""
_AXES = (-3, -2, -1)


class Fit(Protocol):
    memory: Any = None
    """What it carries from one call to the next."""

    def __call__(self, target: Array) -> Array: ...

    def image(self) -> Array:
        """That of the latest bands."""


def spectrum_of(operator: petmr.LinearOperator) -> Array:
    """The transfer function of a periodic convolution, or of each in a bank."""
    point = np.zeros(operator.input_shape, operator.dtype)
    point[0, 0, 0] = 1
    return _forward(operator(point))


def gridded(channel: petmr.Channel) -> tuple[Array, Array] | None:
    """How often each point of the FFT's grid was measured, and the mean of its samples; None unless
    that is the whole model, as it is for one uniform coil and Cartesian samples."""
    gram = channel.operator.gram
    density = spectrum_of(gram).real
    probe = np.random.default_rng(0).standard_normal(channel.grid.shape, np.float32)
    found = _forward(gram(probe))
    if not np.abs(found - density * _forward(probe)).max() < _ROUNDING * np.abs(found).max():
        return None
    is_measured = density > _ROUNDING * density.max()
    sums = _forward(channel.operator.H(channel.data / np.float32(channel.intensity)))
    return density * is_measured, sums * is_measured / np.where(is_measured, density, 1)


class ExactFit(Fit):
    """argmin misfit + ρ ‖Ψ u − target‖² / 2, by a division in k-space."""

    def __init__(
        self,
        channel: petmr.Channel,
        transform: petmr.LinearOperator,
        rho: float,
        samples: tuple[Array, Array],
    ) -> None:
        if not isinstance(channel.noise, petmr.Gaussian):
            raise petmr.InputError("this prior needs Gaussian noise in MR. Choose another.")
        density, means = samples
        firmness = density * np.float32((channel.intensity / channel.noise.std) ** 2 / rho)
        total = firmness + spectrum_of(transform.gram).real.clip(0)
        self._inverse = 1 / np.where(total > 1e-6, total, np.float32(np.inf))
        self._pull, self._transform = firmness * self._inverse * means, transform

    def __call__(self, target: Array) -> Array:
        spectrum = _forward(self._transform.H(target))
        spectrum *= self._inverse
        spectrum += self._pull
        self._image = _inverse(spectrum, self._transform.dtype)
        return self._transform(self._image)

    def image(self) -> Array:
        return self._image


class IterativeFit(Fit):
    """The same for any model, by `steps` conjugate-gradient steps that carry on the last move.

    A few steps cannot solve it while ρ is small, so ρ starts high. It falls to its value within
    the first `settling` iterations.
    """

    def __init__(
        self,
        channel: petmr.Channel,
        transform: petmr.LinearOperator,
        rho: float,
        image: Array,
        steps: int,
        settling: float,
    ) -> None:
        self._channel, self._transform, self._steps = channel, transform, steps
        self._rho, high_rho = rho / channel.intensity**2, _FIRST_RHO * channel.curvature
        self._decay = min(_SLOWEST_DECAY, min(1, self._rho / high_rho) ** (1 / settling))
        self._bound = float(spectrum_of(transform.gram).real.max())
        self.memory = image, image, high_rho

    def __call__(self, target: Array) -> Array:
        image, earlier, high_rho = self.memory
        unit, high_rho = np.float32(self._channel.intensity), high_rho * self._decay
        rho, ahead = max(self._rho, high_rho), image + _MOMENTUM * (image - earlier)
        tie = petmr.TransformPenalty(self._transform, self._bound, rho, target * -unit)
        self.memory = self._channel.step(ahead * unit, tie, self._steps) / unit, image, high_rho
        return self._transform(self.image())

    def image(self) -> Array:
        return self.memory[0]


class FilteredFit(Fit):
    """Each band is an image of its own, whose k-space is the filtered data where that was measured.

    The image is composed from their spectra V_b: Σ conj(H_b) V_b / Σ |H_b|², for the filters H_b.
    """

    def __init__(self, transform: petmr.LinearOperator, samples: tuple[Array, Array]) -> None:
        density, self._means = samples
        self._is_free, self._dtype = (density == 0).astype(np.float32), transform.dtype
        filters = spectrum_of(transform)
        self._filtered = filters * self._means
        gain = np.sum(np.abs(filters) ** 2, axis=0)
        self._composition = filters.conj() * (self._is_free / gain.clip(1e-12))

    def __call__(self, target: Array) -> Array:
        self._spectra = _forward(target)
        self._spectra *= self._is_free
        self._spectra += self._filtered
        return _inverse(self._spectra, self._dtype)

    def image(self) -> Array:
        spectrum = self._means + np.sum(self._composition * self._spectra, axis=0)
        return _inverse(spectrum, self._dtype)


def _forward(values: Array) -> Array:
    from scipy import fft

    return fft.fftn(values, axes=_AXES, workers=petmr.thread_count())


def _inverse(spectrum: Array, dtype: np.dtype) -> Array:
    from scipy import fft

    values = fft.ifftn(spectrum, axes=_AXES, workers=petmr.thread_count())
    return values if dtype.kind == "c" else np.ascontiguousarray(values.real)
