"""Priors, and the small protocols by which they say what they can do.

A prior has a capability when it has that protocol's methods; it need not inherit from it. It sees
the whole study and every channel's image, and must change neither.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeAlias, runtime_checkable

from pydantic import PrivateAttr, model_validator

from ..base.arrays import Array
from ..base.settings import OTHERS, Settings

if TYPE_CHECKING:
    from ..maths.grid import Grid
    from ..maths.operators.base import LinearOperator
    from ..maths.penalties import QuadraticPenalty, SmoothPenalty
    from .study import Study

Images: TypeAlias = Mapping[str, Array]
"""An array for each channel, by name, on that channel's own grid."""


class Prior(Settings):
    """Base of all priors. Its fields are its parameters."""

    default_solver: ClassVar[str | None] = None
    """None takes the first installed solver that fits."""
    thread_safe: ClassVar[bool] = False
    """If true, it may serve two channels at the same time. A subclass must say so again."""
    minds_phase: ClassVar[bool] = True
    """If false, it sees MR images with their own phase, however quickly that changes."""
    recorded_libraries: ClassVar[tuple[str, ...]] = ()
    """The packages that it computes with. Their versions go into the record."""

    _automatic: Mapping[str, bool] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _takes_auto(cls, table: Any, validate: Callable[[Any], Self]) -> Self:
        """Any `strength` whose default is a positive number can also be "auto"."""
        usual = cls.model_fields["strength"].default if "strength" in cls.model_fields else None
        if not (isinstance(table, dict) and isinstance(usual, int | float) and usual > 0):
            return validate(table)
        given = table.get("strength")
        values = given if isinstance(given, Mapping) else {OTHERS: given}
        automatic = {name: str(value).lower() == "auto" for name, value in values.items()}
        if not any(automatic.values()):
            return validate(table)
        values = {name: usual if automatic[name] else value for name, value in values.items()}
        prior = validate(table | {"strength": values if isinstance(given, Mapping) else usual})
        prior._automatic = automatic
        return prior

    def chooses_strength(self, name: str) -> bool:
        """Whether that channel's `strength` was given as "auto". The field then has its default."""
        return self._automatic.get(name, self._automatic.get(OTHERS, False))

    def files(self) -> list[Path]:
        """Those that it reads. Their checksums go into the record, and a sweep's cases."""
        return [value for value in dict(self).values() if isinstance(value, Path)]

    def recorded_facts(self) -> dict[str, str]:
        """How it ran, such as on which device. They go into the record's timings."""
        return {}

    def working_images(self, grid: Grid, modality: str) -> float:
        """The memory that it takes for one channel, in float32 images, if that is many."""
        return 0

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


class Generator(Protocol):
    """A decoder G, from a code to an image for each channel of one study. A code is a real array of
    any shape, whose entries have about unit size."""

    @property
    def denoises(self) -> bool:
        """Whether `encode` allows for the noise. If not, it need only give a first code."""

    def rescale(self, images: Images) -> None:
        """Called first in each round: the current images, whose units G's output should have."""

    def encode(self, images: Images, variances: Mapping[str, float]) -> Array:
        """The code of `images`, if they hold white noise of these variances."""

    def decode(self, code: Array) -> Images: ...

    def gradient(self, code: Array, targets: Images, weights: Mapping[str, float]) -> Array:
        """That of  Σ_c weights_c ‖G_c(code) − targets_c‖² / 2."""


@runtime_checkable
class Generative(Protocol):
    """A prior that can draw the images that it finds likely."""

    def generator(self, study: Study) -> Generator: ...


CAPABILITIES = (Differentiable, Separable, Reweighted, Proximal, Composite, Denoiser, Generative)
