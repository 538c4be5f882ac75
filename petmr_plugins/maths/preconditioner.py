"""An approximate inverse Hessian that costs two FFTs.

The data term and the penalty are both nearly convolutions. Dividing by the sum of their spectra
evens out the sampling density, and lets the penalty fill gaps in k-space in a few steps.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..base.arrays import Array, blockwise, copied
from ..base.threads import thread_count
from .operators.base import LinearOperator
from .operators.filtering import SpectralFilter
from .operators.turned import Turned
from .penalties import NeighbourPenalty, QuadraticPenalty

# In units of the mean density. Without a penalty, sparse regions of k-space hold mostly noise.
_FLOOR_ALONE, _FLOOR_WITH_PENALTY = 1.0, 0.1


class CirculantPreconditioner(LinearOperator):
    """As an operator, it is for the data term alone. Of `turned`, `hessian` lacks the phase."""

    def __init__(
        self,
        hessian: Callable[[Array], Array],
        support: Array,
        dtype: np.dtype[Any],
        turned: Turned | None = None,
    ) -> None:
        from scipy import fft

        super().__init__(support.shape, support.shape, dtype)
        voxels = np.argwhere(support)
        centre = voxels[np.argmin(np.sum((voxels - voxels.mean(axis=0)) ** 2, axis=1))]
        point = np.zeros(support.shape, dtype)
        point[tuple(centre)] = 1
        response = np.roll(hessian(point), tuple(-centre), (0, 1, 2))
        frequencies = np.ix_(*(fft.fftfreq(size).astype(np.float32) for size in support.shape))
        # A triangular window keeps the spectrum from ringing below zero.
        window = reduce(np.multiply, [1 - 2 * np.abs(f) for f in frequencies])
        self._data_spectrum = np.abs(fft.fftn(response * window, workers=thread_count()))
        box = reduce(np.multiply, [(1 + 2 * np.cos(2 * np.pi * f)) / 3 for f in frequencies])
        self._roughness_spectrum = 1 - box
        self._support, self._turned = support, turned

    def forward(self, x: Array) -> Array:
        return self._alone(x * self._support)

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)

    @cached_property
    def _alone(self) -> Callable[[Array], Array]:
        return self.including(None)

    def including(self, penalty: QuadraticPenalty | None) -> Callable[[Array], Array]:
        density = float(self._data_spectrum.mean())
        if penalty is None:
            spectrum = self._data_spectrum + _FLOOR_ALONE * density
        else:
            # The penalty is modelled as a multiple of the identity plus one of a Laplacian.
            flat, diagonal = 0.0, float(penalty.majorant[self._support].mean()) / 2
            if not isinstance(penalty, NeighbourPenalty):
                flat = float(penalty.hessian(np.ones(self._support.shape, np.float32)).real.mean())
            rough = max(0.0, diagonal - flat)
            spectrum = self._data_spectrum + rough * self._roughness_spectrum
            spectrum += max(0.0, flat) + _FLOOR_WITH_PENALTY * density
        shape = [size for size in spectrum.shape if size > 1] or [1]
        inverse = SpectralFilter((density / spectrum).reshape(shape))

        def precondition(residual: Array) -> Array:
            items = copied(residual, np.empty(residual.shape, np.complex64)).reshape(1, *shape)
            filtered = inverse(items).reshape(residual.shape)
            blockwise(np.multiply, filtered, self._support, out=filtered)
            return filtered if np.iscomplexobj(residual) else filtered.real

        if turned := self._turned:
            return lambda residual: turned.back(precondition(turned.turn(residual)))
        return precondition
