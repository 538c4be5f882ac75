"""The solver of priors that are a whole algorithm."""

from collections.abc import Iterator
from typing import Protocol, Self, runtime_checkable

from pydantic import PositiveInt

import petmr_plugins as petmr


@runtime_checkable
class Unrolled(Protocol):
    def trained_modules(self) -> int: ...

    def unroll(self, study: petmr.Study, first: petmr.Images) -> Iterator[petmr.Images]:
        """The images after each module."""


class UnrolledSolver(petmr.Solver):
    """Runs a network's modules in turn. They share their weights, so any number can run; but the
    network has learned to be at its best after the number that it was trained with.
    """

    needs = Unrolled
    inherits_stopping = False

    iterations: PositiveInt = 3
    """Modules. Unless it is given, as many as in training."""

    def adapted_to(self, prior: Unrolled) -> Self:
        if "iterations" in self.model_fields_set:
            return self
        return self.model_copy(update={"iterations": prior.trained_modules()})

    def iterate(
        self, study: petmr.Study, prior: Unrolled, start: petmr.State
    ) -> Iterator[petmr.State]:
        if self.iterations != (trained := prior.trained_modules()):
            petmr.warn(
                f"solver.iterations is {self.iterations}, but the network was trained with "
                f"{trained}. Leave it out for the image that it learned to give."
            )
        return map(petmr.State, prior.unroll(study, start.images))
