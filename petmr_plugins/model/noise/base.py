"""What a noise model is, and the data term that it gives a channel."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import ClassVar, Literal, Protocol, runtime_checkable

import numpy as np

from ...base.arrays import Array, bright_level
from ...base.errors import InputError
from ...maths.operators.base import LinearOperator, Rows
from ...maths.penalties import QuadraticPenalty


@runtime_checkable
class NoiseModel(Protocol):
    """How likely each measurement is, given its own value of ``projection = operator(image)``.

    With a real operator the channel counts as PET, and its image is never negative; with a complex
    one, as MR. A model that holds arrays like the data also needs ``subset(rows)``, which gives
    that of ``data[rows]``.
    """

    def value(self, projection: Array, data: Array) -> float:
        """The negative log-likelihood; at best, shifted to be 0 at a perfect fit."""

    def gradient(self, projection: Array, data: Array) -> Array:
        """Its derivative by each value of `projection`: ∂/∂Re + i ∂/∂Im, where that is complex."""

    def curvature(self, projection: Array, data: Array) -> Array | float:
        """Its second derivative, the mean of that, or a bound on it. It is never negative."""


def subsets_of(
    operator: LinearOperator, count: int | None
) -> Sequence[tuple[Rows, LinearOperator]]:
    """By default, the operator's own number of them."""
    if not 1 <= (count := count or operator.default_subsets) <= operator.views:
        raise InputError(
            f"{count} subsets are too many for {operator.views} views. Lower solver.subsets."
        )
    return operator.split(count) if count > 1 else [(slice(None), operator)]


class Fidelity(ABC):
    """The negative log-likelihood of `data`, as a function of the image. See `Channel`."""

    modality: ClassVar[Literal["pet", "mr"]] = "mr"
    _pilot_updates: ClassVar[int] = 4

    def __init__(self, operator: LinearOperator, data: Array) -> None:
        self.operator, self.data = operator, data
        self._pilot: Array | None = None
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

    def blank(self) -> Array:
        return np.zeros(self.operator.input_shape, self.operator.dtype)

    @cached_property
    def support(self) -> Array:
        # A random probe reaches every voxel that the operator sees.
        probe = np.random.default_rng(0).standard_normal(self.operator.input_shape, np.float32)
        return self.operator.gram(probe) != 0

    @property
    def pilot(self) -> Array:
        if self._pilot is None:
            subsets = self.operator.default_subsets if self.modality == "pet" else 1
            updates = self.updates(self.blank(), None, None)
            self._pilot = next(islice(updates, -(-self._pilot_updates // subsets) - 1, None))
            self._forget()
        return self._pilot

    def _forget(self) -> None:  # noqa: B027
        """Drop what the pilot image's updates left behind."""

    @property
    def preconditioner(self) -> LinearOperator:
        raise InputError("only an MR channel has a preconditioner. For PET, EM brings its own.")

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
