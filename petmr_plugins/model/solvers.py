"""Solvers: a study and a prior in, a stream of states out."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import NonNegativeFloat, PositiveInt

from ..base.settings import Settings
from .priors import Images

if TYPE_CHECKING:
    from ..maths.grid import Grid
    from ..maths.image import Image
    from .study import Study


@dataclass(frozen=True, eq=False)
class State:
    """Where a solver stands after an iteration. Its images are never changed afterwards."""

    images: Images
    penalty: float | None = None
    """The prior's value, if the solver knows it."""
    generated: Images = field(default_factory=dict, kw_only=True)
    """What a generative prior drew. The report shows where the images depart from it."""
    memory: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)
    """What the solver needs, beside the images, to go on from here: arrays, numbers, and lists or
    dicts of them. These may change afterwards. Only a state that has some is a checkpoint."""
    extras: Mapping[str, Image] = field(default_factory=dict, kw_only=True)
    """Further images by name, such as a μ-map. They are saved and shown with the result."""
    misfit: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    """By channel, from a solver that changes the model. By default the loop works it out."""


class Solver(Settings):
    """Base of all solvers. Its fields are its parameters; the loop reads the two below."""

    needs: ClassVar[type | tuple[type, ...]]
    """The capability that a prior must have; of a tuple, any one."""
    by_request: ClassVar[bool] = False
    """If true, a prior that names no solver gets this one only when no other fits."""
    inherits_stopping: ClassVar[bool] = True
    """Whether it takes `iterations` and `tolerance` that a study file gave for another method."""

    iterations: PositiveInt = 20
    """The most iterations to run."""
    tolerance: NonNegativeFloat = 0.0
    """Stop early once no image changes by more than this fraction in an iteration."""

    def adapted_to(self, prior: Any) -> Self:
        """This solver, with any defaults that depend on the prior filled in."""
        return self

    def working_images(self, grid: Grid, modality: str) -> float:
        """The memory that it takes for one channel, in float32 images, if that is many."""
        return 0

    @abstractmethod
    def iterate(self, study: Study, prior: Any, start: State) -> Iterator[State]:
        """Yield one state an iteration, for as long as the loop asks.

        `start` has an image for those channels only where the user gave one. When a run is
        resumed, it is a state that this solver yielded, with its `memory`.
        """
