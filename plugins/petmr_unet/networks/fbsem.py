"""Forward-backward splitting EM, unrolled (Mehranian and Reader, 2020, algorithm 1)."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from torch import Tensor

import petmr_plugins as petmr
from petmr_plugins import Array

from ..settings import FbsemSettings
from . import layers
from .guided import PetNetwork, context_of
from .steps import PetSteps
from .unrolling import unrolled


class Fbsem(PetNetwork):
    model: FbsemSettings

    def __init__(self, model: FbsemSettings) -> None:
        super().__init__(model)
        self.unit = layers.residual_unit(model, self.inputs)
        self.weight = layers.Factor(8.0, follows_noise=model.noise_input)

    def reconstruct(
        self,
        channel: petmr.Channel,
        guide: petmr.Image | None,
        first: Array | None,
        strength: float,
    ) -> Iterator[Array]:
        steps = self._steps(channel)
        x = steps.first if first is None else steps.tensor(first.clip(0))
        context = context_of(self.model, steps, guide)
        return map(steps.array, self._images(steps, context, x, strength, 0))

    def errors(self, example: petmr.Example, rng: np.random.Generator) -> dict[str, Tensor]:
        errors = []
        for steps, context, target in self._cases(example, rng):
            images = self._images(steps, context, steps.first, 1.0, int(rng.integers(8)))
            errors.append(steps.error(next(islice(images, self.model.modules - 1, None)), target))
        return {"pet": torch.stack(errors).mean()}

    def _images(
        self, steps: PetSteps, context: Tensor, first: Tensor, strength: float, symmetry: int
    ) -> Iterator[Tensor]:
        model, axes = self.model, layers.slicing_axes(self.model, steps.channel.grid)

        def module(x: Tensor, index: int) -> Tensor:
            inputs, axis = torch.cat([x[None], context]), axes[index % len(axes)]
            regularised = torch.relu(x + layers.apply(model, self.unit, inputs, axis, symmetry)[0])
            weight = strength * self.weight(steps.log_snr)
            return steps.update(x, regularised, weight, index)

        return unrolled(model, module, first)
