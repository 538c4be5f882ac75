"""Penalties on one image. A channel's data step can take a quadratic one along."""

from typing import Protocol

import numpy as np

from ..base.arrays import Array, inner
from .neighbourhood import Neighbourhood
from .operators.base import LinearOperator


class QuadraticPenalty(Protocol):
    """A convex quadratic function of one channel's image."""

    @property
    def majorant(self) -> Array:
        """An image c such that diag(c) − Hessian is positive semi-definite."""

    def value(self, image: Array) -> float: ...

    def gradient(self, image: Array) -> Array: ...

    def hessian(self, direction: Array) -> Array:
        """The Hessian applied to `direction`."""


class SmoothPenalty(Protocol):
    """A differentiable function of one channel's image."""

    def value(self, image: Array) -> float: ...

    def gradient(self, image: Array) -> Array: ...

    def hessian_diagonal(self, image: Array) -> Array:
        """An image that is never negative; an estimate from above will do."""


class NeighbourPenalty:
    """½ Σ weights_jb |x_j − x_b|², over each pair of `neighbourhood` once."""

    def __init__(self, neighbourhood: Neighbourhood, weights: Array) -> None:
        self._neighbourhood, self._weights = neighbourhood, weights
        self.majorant = 2 * neighbourhood.degrees(weights)  # De Pierro's decoupling of each pair

    def value(self, image: Array) -> float:
        return inner(image, self.hessian(image)) / 2

    def gradient(self, image: Array) -> Array:
        return self.hessian(image)

    def hessian(self, direction: Array) -> Array:
        return self._neighbourhood.laplacian(self._weights, direction)

    def hessian_diagonal(self, image: Array) -> Array:
        return self.majorant / 2


class ProximityPenalty:
    """½ Σ weight_j |x_j − centre_j|². `weight` is positive: a number or an image."""

    def __init__(self, centre: Array, weight: float | Array) -> None:
        self._centre = centre
        self.majorant = np.full(centre.shape, weight, np.float32)

    def value(self, image: Array) -> float:
        return inner(image - self._centre, self.gradient(image)) / 2

    def gradient(self, image: Array) -> Array:
        return self.hessian(image - self._centre)

    def hessian(self, direction: Array) -> Array:
        return self.majorant * direction


class TransformPenalty:
    """weight ‖D (x − origin) + residual‖² / 2, short of a constant: the tie of ADMM.

    `bound` is at least the squared norm of D, which is `transform`. Without `origin` it is zero.
    """

    def __init__(
        self,
        transform: LinearOperator,
        bound: float,
        weight: float,
        residual: Array,
        origin: Array | None = None,
    ) -> None:
        self._gram, self._weight, self._origin = transform.gram, weight, origin
        self._slope = weight * transform.H(residual)
        self.majorant = np.full(transform.input_shape, weight * bound, np.float32)

    def value(self, image: Array) -> float:
        return inner(self._move(image), self.gradient(image) + self._slope) / 2

    def gradient(self, image: Array) -> Array:
        return self.hessian(self._move(image)) + self._slope

    def hessian(self, direction: Array) -> Array:
        return self._weight * self._gram(direction)

    def _move(self, image: Array) -> Array:
        return image if self._origin is None else image - self._origin
