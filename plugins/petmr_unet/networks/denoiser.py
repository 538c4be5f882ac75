"""A U-Net that cleans a finished PET image."""

import numpy as np
import torch
from torch import Tensor

import petmr_plugins as petmr
from petmr_plugins import Array

from ..settings import DenoiserSettings
from . import layers
from .guided import PetNetwork, context_of
from .steps import PetSteps

_CLEANER_SHARE = 0.2


class Denoiser(PetNetwork):
    def __init__(self, model: DenoiserSettings) -> None:
        super().__init__(model)
        self.unet = layers.UNet(model, self.inputs, 1, model.levels)

    def clean(
        self,
        channel: petmr.Channel,
        guide: petmr.Image | None,
        image: Array | None,
        strength: float,
    ) -> Array:
        """`image`, or else OSEM's."""
        steps = self._steps(channel)
        x = steps.first if image is None else steps.tensor(image)
        change = self._change(steps, context_of(self.model, steps, guide), x.relu(), 0)
        return steps.array(torch.relu(x.relu() + strength * change)) * channel.support

    def errors(self, example: petmr.Example, rng: np.random.Generator) -> dict[str, Tensor]:
        errors = []
        for steps, context, target in self._cases(example, rng):
            x = steps.first
            # As a plug-and-play prior it meets images that are already cleaner than OSEM's.
            if self.training and rng.random() < _CLEANER_SHARE:
                x = torch.lerp(x, steps.tensor(target), rng.random())
            change = self._change(steps, context, x, int(rng.integers(8)))
            errors.append(steps.error(torch.relu(x + change), target))
        return {"pet": torch.stack(errors).mean()}

    def _change(self, steps: PetSteps, context: Tensor, x: Tensor, symmetry: int) -> Tensor:
        inputs = torch.cat([x[None], context])
        axes = layers.slicing_axes(self.model, steps.channel.grid)
        changes = [layers.apply(self.model, self.unet, inputs, axis, symmetry)[0] for axis in axes]
        return torch.stack(changes).mean(dim=0)
