"""What every noise model's data term provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array, bright_level
from ...maths.operators.base import LinearOperator
from ...maths.penalties import QuadraticPenalty


class Fidelity(ABC):
    """The negative log-likelihood of `data`, as a function of the image. See `Channel`."""

    def __init__(self, operator: LinearOperator, data: Array) -> None:
        self.operator, self.data = operator, data
        self._intensity: float | None = None
        self._curvature: float | None = None

    @abstractmethod
    def value(self, image: Array) -> float: ...

    @abstractmethod
    def gradient(self, image: Array) -> Array: ...

    @abstractmethod
    def updates(
        self, image: Array, penalty: QuadraticPenalty | None, subsets: int | None
    ) -> Iterator[Array]: ...

    @abstractmethod
    def blank(self) -> Array: ...

    @property
    @abstractmethod
    def support(self) -> Array: ...

    @property
    @abstractmethod
    def pilot(self) -> Array: ...

    @abstractmethod
    def _hessian_form(self, direction: Array) -> float:
        """⟨d, H d⟩ for the expected Hessian H at the pilot image."""

    @property
    @abstractmethod
    def dispersion(self) -> float: ...

    def carried(self, image: Array) -> Array | None:
        """The gradient at `image`, if it was carried there, and so rounds unlike a fresh one."""
        return None

    def recall(self, image: Array, gradient: Array) -> None:  # noqa: B027  (most carry nothing)
        """Take up again what `carried` gave, so that a resumed run rounds as an unbroken one."""

    # Before Python 3.12, `cached_property` has one lock for all instances: PET would wait for MR.
    @property
    def intensity(self) -> float:
        if self._intensity is None:
            self._intensity = bright_level(self.pilot)
        return self._intensity

    @property
    def curvature(self) -> float:
        if self._curvature is None:
            # Hutchinson's estimate of the mean of the Hessian's diagonal, over the body.
            body = np.abs(self.pilot) >= self.intensity / 4
            signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), body.shape)
            self._curvature = self._hessian_form(signs * body) / int(np.count_nonzero(body))
        return self._curvature
