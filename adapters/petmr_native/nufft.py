"""The non-uniform Fourier transform, by FINUFFT (Barnett et al., SIAM J. Sci. Comput. 41, 2019)."""

import math

import finufft
import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

_TOLERANCE = 1e-6


class Finufft(petmr.LinearOperator):
    """Works in double precision, as single cannot reach the tolerance on axes of a few hundred."""

    takes_batches = True

    def __init__(self, points: Array, shape: tuple[int, ...]) -> None:
        super().__init__(shape, (len(points),), np.complex64)
        self._radians = np.ascontiguousarray(2 * np.pi * points.T, np.float64)
        self._scale = 1 / math.sqrt(math.prod(shape))

    def forward(self, x: Array) -> Array:
        return self._transform(x, self.output_shape, kind=2, sign=-1)

    def adjoint(self, y: Array) -> Array:
        return self._transform(y, self.input_shape, kind=1, sign=1)

    def _transform(self, items: Array, shape: tuple[int, ...], kind: int, sign: int) -> Array:
        results = np.empty((len(items), *shape), np.complex64)
        # Many small transforms run best one to a thread; a single one needs FINUFFT's own threads.
        threads = petmr.thread_count() if len(items) == 1 else 1

        def work(start: int, stop: int) -> None:
            plan = finufft.Plan(
                kind,
                self.input_shape,
                eps=_TOLERANCE,
                isign=sign,
                upsampfac=2.0,  # left to choose, the two directions may differ and not be adjoint
                nthreads=threads,
                showwarn=0,
            )
            plan.setpts(*self._radians)
            for index in range(start, stop):
                results[index] = plan.execute(items[index].astype(np.complex128)) * self._scale

        petmr.in_threads(work, len(items))
        return results
