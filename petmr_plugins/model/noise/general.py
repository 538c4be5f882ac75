"""The data term and the update steps for any `NoiseModel`."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ...base.arrays import Array, check_samples, inner
from ...base.blame import blamed
from ...base.errors import InputError
from ...maths.conjugate_gradient import conjugate_gradient
from ...maths.operators.base import LinearOperator, Rows
from ...maths.penalties import QuadraticPenalty
from ...maths.preconditioner import CirculantPreconditioner
from .base import Fidelity, NoiseModel, subsets_of

_MOST_GROWTH = 4.0
_LEVELS, _HALVINGS = (-30.0, 30.0), 16
"""The range of the logarithm of a uniform first image, and the steps that search it."""
_STEPS_PER_WEIGHTING = 5


def noise_of_subset(noise: Any, rows: Rows) -> Any:
    return noise.subset(rows) if hasattr(noise, "subset") else noise


def general_fidelity(noise: NoiseModel, operator: LinearOperator, data: Array) -> Fidelity:
    check_samples(data, "the data")
    return (_Complex if operator.dtype.kind == "c" else _NonNegative)(operator, data, noise)


class _General(Fidelity):
    def __init__(self, operator: LinearOperator, data: Array, noise: NoiseModel) -> None:
        super().__init__(operator, data)
        self._noise = noise
        self._ask("value", None)

    def value(self, image: Array) -> float:
        return float(self._ask("value", self.operator(image)))

    def gradient(self, image: Array) -> Array:
        return self.operator.H(self._ask("gradient", self.operator(image)))

    @property
    def dispersion(self) -> float:
        return 1.0

    def _hessian_form(self, direction: Array) -> float:
        projection = self.operator(direction)
        return inner(projection, self._ask("curvature", self.operator(self.pilot)) * projection)

    def _ask(self, method: str, projection: Array | None) -> Any:
        """Without a `projection`, only whether the noise model has that method."""
        if not callable(function := getattr(self._noise, method, None)):
            raise InputError(
                f"the noise model, a {type(self._noise).__name__}, has no {method}(projection, "
                "data). Give Poisson, Gaussian, or an object with the methods of NoiseModel."
            )
        lack = "" if hasattr(self._noise, "subset") else ", which has no subset(rows),"
        with blamed(lambda: f"{method}() of the noise model {type(self._noise).__name__}{lack}"):
            return projection is not None and function(projection, self.data)


class _NonNegative(_General):
    """For a real operator, whose entries and image must not be negative."""

    modality = "pet"
    _pilot_updates = 18

    def updates(
        self, image: Array, penalty: QuadraticPenalty | None, subsets: int | None
    ) -> Iterator[Array]:
        """Newton steps on De Pierro's separable surrogate (IEEE Trans. Med. Imaging 12, 328, 1993).

        x ← x − x (Aᵀ gradient + ∇P) / (Aᵀ (curvature × A x) + x × majorant)

        For counts with no background, that is OSEM.
        """
        parts = [
            _NonNegative(operator, self.data[rows], noise_of_subset(self._noise, rows))
            for rows, operator in subsets_of(self.operator, subsets)
        ]
        image = np.where(self.support, image.clip(0), 0).astype(np.float32)
        while True:
            for part in parts:
                projection, share = part.operator(image), part.data.size / self.data.size
                slope = part.operator.H(part._ask("gradient", projection))
                bend = part.operator.H(part._ask("curvature", projection) * projection)
                if penalty:
                    slope += share * penalty.gradient(image)
                    bend += share * penalty.majorant * image
                factor = 1 - np.divide(slope, bend, out=np.zeros_like(slope), where=bend != 0)
                image = image * factor.clip(1 / _MOST_GROWTH, _MOST_GROWTH)
            yield image

    def blank(self) -> Array:
        """The uniform image that fits best."""
        (low, high), lengths = _LEVELS, self.operator(self.support)
        for _ in range(_HALVINGS):
            level = (low + high) / 2
            slope = self._ask("gradient", lengths * np.float32(math.exp(level)))
            low, high = (level, high) if inner(lengths, slope) < 0 else (low, level)
        return self.support * np.float32(math.exp(high))

    @cached_property
    def support(self) -> Array:
        return self.operator.H(np.ones(self.data.shape, np.float32)) > 0


class _Complex(_General):
    def updates(
        self, image: Array, penalty: QuadraticPenalty | None, subsets: int | None
    ) -> Iterator[Array]:
        """Conjugate gradients on least squares, weighted by the curvature as it was lately."""
        operator, precondition = self.operator, self.preconditioner.including(penalty)
        image = (image * self.support).astype(operator.dtype, copy=False)

        def hessian(direction: Array) -> Array:
            product = operator.H(weights * operator(direction))
            return (product + penalty.hessian(direction) if penalty else product) * self.support

        while True:
            weights = self._ask("curvature", projection := operator(image))
            slope = operator.H(self._ask("gradient", projection))
            slope = (slope + penalty.gradient(image) if penalty else slope) * self.support
            steps = conjugate_gradient(hessian, image, -slope, precondition)
            for image in islice(steps, _STEPS_PER_WEIGHTING):  # the last starts the next round
                yield image

    @cached_property
    def preconditioner(self) -> CirculantPreconditioner:
        weight = float(np.mean(self._ask("curvature", self.data)))
        return CirculantPreconditioner(
            weight * self.operator.gram, self.support, self.operator.dtype
        )
