"""pynufft (Lin, J. Imaging 4, 51, 2018) under our conventions."""

import math

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

_KERNEL_WIDTH = 6
_SHORTEST_AXIS = 24


class PynufftBackend:
    """Non-Cartesian MR by pynufft's min-max interpolation, on the CPU."""

    def nufft(self, points: Array, shape: tuple[int, ...]) -> petmr.LinearOperator:
        return Pynufft(points, shape)


class Pynufft(petmr.LinearOperator):
    """One image at a time: given a batch, pynufft would silently transform only its first item."""

    def __init__(self, points: Array, shape: tuple[int, ...]) -> None:
        from pynufft import NUFFT

        super().__init__(shape, (len(points),), np.complex64)
        # pynufft's centre is N / 2, which on odd axes is not ours, and it loses accuracy on short
        # axes. Padding to an even length around our N // 2 cures both.
        padded = tuple(max(size + size % 2, _SHORTEST_AXIS) for size in shape)
        fronts = [long // 2 - size // 2 for long, size in zip(padded, shape, strict=True)]
        self._padded_shape = padded
        self._window = tuple(slice(f, f + size) for f, size in zip(fronts, shape, strict=True))
        oversampled = tuple(2 * size for size in padded)
        self._plan = NUFFT()
        radians = 2 * np.pi * np.asarray(points, np.float64)
        self._plan.plan(radians, padded, oversampled, (_KERNEL_WIDTH,) * len(shape))
        self._scale = 1 / math.sqrt(math.prod(shape))
        # Its "adjoint" uses an inverse FFT, which divides by the size of the oversampled grid.
        self._adjoint_scale = self._scale * math.prod(oversampled)

    def forward(self, x: Array) -> Array:
        padded = np.zeros(self._padded_shape, np.complex64)
        padded[self._window] = x
        return self._plan.forward(padded) * self._scale

    def adjoint(self, y: Array) -> Array:
        return self._plan.adjoint(y)[self._window] * self._adjoint_scale
