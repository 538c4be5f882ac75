"""White Gaussian noise, and preconditioned conjugate gradients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...base.arrays import Array, blockwise, check_samples, combined, copied, inner
from ...base.errors import InputError
from ...maths.conjugate_gradient import conjugate_gradient
from ...maths.operators.base import LinearOperator
from ...maths.operators.turned import Turned
from ...maths.penalties import QuadraticPenalty
from ...maths.preconditioner import CirculantPreconditioner
from .base import Fidelity


@dataclass(frozen=True)
class Gaussian:
    """White noise around ``operator(image)``."""

    std: float
    """The root of E|n|² of one sample, in the data's unit."""

    def value(self, projection: Array, data: Array) -> float:
        return inner(projection - data, self.gradient(projection, data)) / 2

    def gradient(self, projection: Array, data: Array) -> Array:
        return (projection - data) * self.curvature(projection, data)

    def curvature(self, projection: Array, data: Array) -> float:
        return 1 / float(self.std) ** 2

    def _bind(self, operator: LinearOperator, data: Array) -> Fidelity:
        if not 0 < self.std < math.inf:
            raise InputError(f"the noise level is {self.std}. Give a positive one.")
        check_samples(data, "the data")
        return GaussianFidelity(operator, data.astype(operator.dtype, copy=False), self.std)


class GaussianFidelity(Fidelity):
    """‖A x − y‖² / (2 σ²)."""

    def __init__(self, operator: LinearOperator, data: Array, std: float) -> None:
        super().__init__(operator, data)
        self._precision = 1 / float(std) ** 2
        self._latest: tuple[Array, Array] | None = None

    def value(self, image: Array) -> float:
        # Exact for a quadratic. Expanding around the pilot, not zero, avoids cancellation, and
        # the Gram operator is several times faster than a non-uniform transform.
        value, slope, _ = self._at_pilot
        return max(0.0, value + inner(image - self.pilot, slope + self._slope(image)) / 2)

    def gradient(self, image: Array) -> Array:
        return self._slope(image).copy()

    def _slope(self, image: Array) -> Array:
        # The loop asks for the value where a solver has just been, and next asks for the gradient.
        latest = self._latest
        if latest is None or not np.array_equal(latest[0], image):
            slope, offset = self._at_pilot[1], image - self.pilot
            slope = slope + self._hessian(offset) if offset.any() else slope
            latest = self._latest = (np.array(image), slope)
        return latest[1]

    def carried(self, image: Array) -> Array | None:
        latest = self._latest
        return latest[1] if latest and np.array_equal(latest[0], image) else None

    def recall(self, image: Array, gradient: Array) -> None:
        self._latest = (np.array(image), gradient)

    def updates(
        self, image: Array, penalty: QuadraticPenalty | None, subsets: int | None
    ) -> Iterator[Array]:
        """Conjugate gradients; for MR, CG-SENSE (Pruessmann et al., MRM 46, 638, 2001)."""
        image = (image * self.support).astype(self.operator.dtype, copy=False)
        slope = self._slope(image) if image.any() else self.operator.H(self.data) * -self._precision
        change = slope

        def hessian(direction: Array) -> Array:
            nonlocal change
            change = self._hessian(direction)
            return self._masked_sum(change, penalty.hessian(direction)) if penalty else change

        def follow(moved: Array, length: float) -> None:
            nonlocal slope  # the gradient is linear, so it costs no further transforms
            slope = combined(slope, length, change)
            self._latest = (copied(moved), slope)

        total = (
            self._masked_sum(slope, penalty.gradient(image)) if penalty else slope * self.support
        )
        residual = np.negative(total, out=total)
        precondition = self.preconditioner.including(penalty)
        return conjugate_gradient(hessian, image, residual, precondition, follow)

    def _masked_sum(self, first: Array, second: Array) -> Array:
        def add(first: Array, second: Array, support: Array, out: Array) -> None:
            np.multiply(np.add(first, second, out=out), support, out=out)

        return blockwise(add, first, second, self.support)

    def _forget(self) -> None:
        self._latest = None  # or the first run would round differently from later ones

    @property
    def dispersion(self) -> float:
        # Noise scans can understate the noise, and no scan shows errors of the model. The median
        # ignores the few large residuals in the centre of k-space.
        of_pure_noise = math.log(2) if self.operator.dtype.kind == "c" else 0.455
        return max(1.0, self._at_pilot[2] / of_pure_noise)

    def _hessian_form(self, direction: Array) -> float:
        return inner(direction, self._hessian(direction))

    def _hessian(self, direction: Array) -> Array:
        return blockwise(partial(np.multiply, self._precision), self.operator.gram(direction))

    @cached_property
    def _at_pilot(self) -> tuple[float, Array, float]:
        """The value, the gradient, and the median of the squared residuals in units of σ²."""
        residual = self.operator(self.pilot) - self.data
        value = inner(residual, residual) * self._precision / 2
        median = float(np.median(np.abs(residual))) ** 2 * self._precision
        return value, self.operator.H(residual) * self._precision, median

    @cached_property
    def preconditioner(self) -> CirculantPreconditioner:
        if isinstance(turned := self.operator, Turned):  # with the phase it is no convolution
            return CirculantPreconditioner(
                lambda x: self._precision * turned.encoding.gram(x),
                self.support,
                turned.dtype,
                turned,
            )
        return CirculantPreconditioner(self._hessian, self.support, self.operator.dtype)
