"""What the two PET networks share: their inputs, and their examples."""

from collections.abc import Iterator
from functools import cache
from itertools import chain

import numpy as np
import torch
from torch import Tensor, nn

import petmr_plugins as petmr
from petmr_plugins import Array

from ..settings import DenoiserSettings, FbsemSettings
from .steps import PetSteps

_UNGUIDED_SHARE = 0.25


def guide_on(grid: petmr.Grid, guide: petmr.Image) -> tuple[Array, Array]:
    """Its magnitude at unit intensity, and where it reaches."""
    values = petmr.resample(guide.magnitude(), grid, outside=np.nan).array
    is_seen = np.isfinite(values)
    values = np.where(is_seen, values, 0)
    # The floor keeps a guide that shows only air here from being scaled up to tissue.
    intensity = max(petmr.Image(values, grid).intensity, guide.intensity / 4)
    return values / np.float32(intensity), is_seen


class PetNetwork(nn.Module):
    def __init__(self, model: FbsemSettings | DenoiserSettings) -> None:
        super().__init__()
        self.model = model
        self._guide_inputs = {"never": 0, "always": 1, "optional": 2}[model.guide]
        self.inputs = 1 + self._guide_inputs + model.noise_input
        # Training meets each example again in every epoch.
        self._known_steps, self._known_context = cache(self._steps), cache(self._training_context)

    def _steps(self, channel: petmr.Channel) -> PetSteps:
        return PetSteps(channel, next(self.parameters()).device, self.model)

    def _context(self, steps: PetSteps, guide: petmr.Image | None) -> Tensor:
        """The inputs that go with the image: the guide, where that reaches, and the noise."""
        grid = steps.channel.grid
        context = np.zeros((self.inputs - 1, *grid.shape), np.float32)
        if guide is not None and self._guide_inputs:
            context[: self._guide_inputs] = guide_on(grid, guide)[: self._guide_inputs]
        if self.model.noise_input:
            context[-1] = steps.log_snr / 2
        return torch.from_numpy(context).to(next(self.parameters()).device)

    def _cases(
        self, example: petmr.Example, rng: np.random.Generator
    ) -> Iterator[tuple[PetSteps, Tensor, Array]]:
        """For each PET channel: its steps, its context and its target."""
        for name, channel in example.study.channels.items():
            if channel.modality == "pet":
                is_dropped = self.model.guide == "optional" and rng.random() < _UNGUIDED_SHARE
                steps = self._known_steps(channel)
                context = self._known_context(steps, None if is_dropped else example.study)
                yield steps, context, example.targets[name]

    def _training_context(self, steps: PetSteps, guiding: petmr.Study | None) -> Tensor:
        return self._context(steps, None if guiding is None else self._guide_of(guiding))

    def _guide_of(self, study: petmr.Study) -> petmr.Image | None:
        fixed = (each for each in study.guides.values() if each.modality != "pet")
        channels = (each for each in study.channels.values() if each.modality == "mr")
        guide = next(chain(fixed, (petmr.Image(c.pilot(), c.grid) for c in channels)), None)
        if guide is None and self.model.guide == "always":
            raise petmr.InputError(
                f"{study.source.path} has no guide and no MR channel. Add one, or set model.guide."
            )
        return guide
