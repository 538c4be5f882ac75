"""Priors, and the small protocols by which they say what they can do.

A prior has a capability when it has that protocol's methods; it need not inherit from it. It sees
the whole study and every channel's image, and must change neither.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Protocol, TypeAlias, runtime_checkable

from .arrays import Array
from .settings import Settings

if TYPE_CHECKING:
    from .operators.base import LinearOperator
    from .penalties import QuadraticPenalty, SmoothPenalty
    from .studies.study import Study

Images: TypeAlias = Mapping[str, Array]
"""An array for each channel, by name, on that channel's own grid."""


class Prior(Settings):
    """Base of all priors. Its fields are its parameters."""

    default_solver: ClassVar[str | None] = None
    """None takes the first installed solver that fits."""

    def files(self) -> list[Path]:
        """Those that it reads. Their checksums go into the record, and a sweep's cases."""
        return [value for value in dict(self).values() if isinstance(value, Path)]

    def cautions(self, study: Study) -> list[str]:
        """Why it may not suit this study. Each becomes a warning, and reaches the report."""
        return []


@runtime_checkable
class Differentiable(Protocol):
    """A smooth penalty R."""

    def value(self, study: Study, images: Images) -> float: ...

    def gradient(self, study: Study, images: Images) -> Images:
        """For a complex image, ∂R/∂Re + i ∂R/∂Im."""


@runtime_checkable
class Reweighted(Protocol):
    """A penalty that is quadratic once its weights are fixed."""

    def penalty(self, study: Study, images: Images, name: str) -> QuadraticPenalty:
        """The penalty on channel `name`, with the weights that `images` give."""


@runtime_checkable
class Proximal(Protocol):
    """A penalty R with a proximal map."""

    def value(self, study: Study, images: Images) -> float: ...

    def prox(self, study: Study, images: Images, steps: Mapping[str, float]) -> Images:
        """argmin_z  R(z) + Σ_c ‖z_c − images_c‖² / (2 steps_c)."""


@runtime_checkable
class Denoiser(Protocol):
    """A prior that is known only by how it cleans images."""

    def denoise(self, study: Study, images: Images) -> Images: ...


@runtime_checkable
class Separable(Protocol):
    """A `Differentiable` penalty that is a sum over the channels. Solvers precondition with it."""

    def term(self, study: Study, name: str) -> SmoothPenalty: ...


class Composition(Protocol):
    """R(x) = min_w f(D x + B w), for a convex f of fields: an array for each channel."""

    @property
    def transforms(self) -> Mapping[str, LinearOperator]:
        """D, for each channel."""

    @property
    def auxiliaries(self) -> Mapping[str, LinearOperator]:
        """B, for those channels that have a w."""

    def value(self, fields: Images) -> float:
        """f."""

    def prox(self, fields: Images, step: float) -> Images:
        """argmin_z  f(z) + ‖z − fields‖² / (2 step)."""


@runtime_checkable
class Composite(Protocol):
    """A penalty that is simple once its images are transformed, as total variation is."""

    def composite(self, study: Study) -> Composition: ...


CAPABILITIES = (Differentiable, Separable, Reweighted, Proximal, Composite, Denoiser)
