"""Adam in NumPy, so that a generative prior need not use torch."""

import numpy as np

from petmr_plugins import Array

_FIRST_DECAY, _SECOND_DECAY = 0.8, 0.99


class Adam:
    """Kingma and Ba (ICLR 2015). The second moment never falls (Reddi et al., ICLR 2018): steps
    then shrink with the gradient, and settle on a minimum instead of circling it."""

    def __init__(self, step_size: float) -> None:
        self._step_size, self._count = step_size, 0
        self._first = self._second = self._highest = np.zeros((), np.float32)

    @property
    def memory(self) -> tuple[int, Array, Array, Array]:
        return self._count, self._first, self._second, self._highest

    @memory.setter
    def memory(self, kept: tuple[int, Array, Array, Array]) -> None:
        self._count, self._first, self._second, self._highest = kept

    def step(self, code: Array, gradient: Array) -> Array:
        self._count += 1
        self._first = self._first + (1 - _FIRST_DECAY) * (gradient - self._first)
        self._second = self._second + (1 - _SECOND_DECAY) * (gradient**2 - self._second)
        self._highest = np.maximum(self._highest, self._second / (1 - _SECOND_DECAY**self._count))
        size = np.sqrt(self._highest) + np.finfo(np.float32).tiny
        return code - self._step_size / (1 - _FIRST_DECAY**self._count) * self._first / size
