"""The code's share of ADMM."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import petmr_plugins as petmr
from petmr_plugins import Array

from .adam import Adam
from .ties import Tie


@dataclass
class Latent:
    """The code z that all `ties` share. Without Adam's `steps`, the encoder gives it."""

    prior: petmr.Generative
    generator: petmr.Generator
    ties: Mapping[str, Tie]
    steps: int
    learning_rate: float
    weight: float

    def __post_init__(self) -> None:
        self._adam, self._first = Adam(self.learning_rate), self._images()
        self._code: Any = None

    def fit(self) -> None:
        """Towards argmin Σ ρ ‖x − G(z) − d + u‖² / 2 + weight ‖z‖² / 2."""
        self.generator.rescale(self._images())
        targets = {name: tie.target(for_encoder=not self.steps) for name, tie in self.ties.items()}
        if self._code is None or not self.steps:
            self._code = self._encoded(targets)
        rho = {name: tie.rho for name, tie in self.ties.items()}
        # Adam remembers the size of its gradients, which must not follow ρ.
        scale = sum(tie.rho * tie.channel.intensity**2 for tie in self.ties.values())
        for _ in range(self.steps):
            z = self._code
            slope = self._checked("gradient", self.generator.gradient(z, targets, rho), z)
            self._code = self._adam.step(z, (slope + self.weight * z) / scale)

    def decoded(self) -> petmr.Images:
        """G(z)."""
        drawn, images = self.generator.decode(self._code), self._images()
        return {n: self._checked(f"image of '{n}'", drawn.get(n), x) for n, x in images.items()}

    @property
    def memory(self) -> dict[str, Any]:
        ties = {name: tie.memory for name, tie in self.ties.items()}
        return {"kept": (self._first, self._code, self._adam.memory), "ties": ties}

    def resume(self, memory: Mapping[str, Any]) -> None:
        self._first, self._code, self._adam.memory = memory["kept"]
        self.generator.rescale(self._first)  # a generator may remember its first images and code
        self._encoded(self._first)
        for name, tie in self.ties.items():
            tie.memory = memory["ties"][name]

    def _images(self) -> petmr.Images:
        return {name: tie.image for name, tie in self.ties.items()}

    def _encoded(self, images: petmr.Images) -> Array:
        return self.generator.encode(images, {name: 1 / tie.rho for name, tie in self.ties.items()})

    def _checked(self, what: str, given: Array | None, like: Array) -> Array:
        """A wrong shape could broadcast, and go unnoticed."""
        if given is None or given.shape != like.shape or given.dtype.kind == "c" != like.dtype.kind:
            raise petmr.PetmrError(
                f"the generator of {type(self.prior).__name__} gave no {like.dtype} {what} of "
                f"shape {like.shape}. Report this to the plugin's author."
            )
        return given.astype(like.dtype, copy=False)
