"""What the two PET networks share: their inputs, and their examples."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import chain

import numpy as np
import torch
from torch import Tensor, nn

import petmr_plugins as petmr
from petmr_plugins import Array

from ..settings import DenoiserSettings, FbsemSettings
from .steps import PetSteps

_UNGUIDED_SHARE = 0.25
_GUIDE_INPUTS = {"never": 0, "always": 1, "optional": 2}
_Settings = FbsemSettings | DenoiserSettings


def guide_on(grid: petmr.Grid, guide: petmr.Image) -> tuple[Array, Array]:
    """Its magnitude at unit intensity, and where it reaches."""
    values = petmr.resample(guide.magnitude(), grid, outside=np.nan).array
    is_seen = np.isfinite(values)
    values = np.where(is_seen, values, 0)
    # The floor keeps a guide that shows only air here from being scaled up to tissue.
    intensity = max(petmr.Image(values, grid).intensity, guide.intensity / 4)
    return values / np.float32(intensity), is_seen


def context_of(model: _Settings, steps: PetSteps, guide: petmr.Image | None) -> Tensor:
    """The inputs that go with the image: the guide, where that reaches, and the noise."""
    grid, count = steps.channel.grid, _GUIDE_INPUTS[model.guide]
    context = np.zeros((count + model.noise_input, *grid.shape), np.float32)
    if guide is not None and count:
        context[:count] = guide_on(grid, guide)[:count]
    if model.noise_input:
        context[-1] = steps.log_snr / 2
    return torch.from_numpy(context).to(steps.device)


class PetNetwork(nn.Module):
    def __init__(self, model: _Settings) -> None:
        super().__init__()
        self.model, self.inputs = model, 1 + _GUIDE_INPUTS[model.guide] + model.noise_input
        # Training meets each example again in every epoch.
        self._known_steps = cache(partial(PetSteps, model=model))
        self._known_context = cache(partial(_training_context, model))

    def _steps(self, channel: petmr.Channel) -> PetSteps:
        return PetSteps(channel, next(self.parameters()).device, self.model)

    def _cases(
        self, example: petmr.Example, rng: np.random.Generator
    ) -> Iterator[tuple[PetSteps, Tensor, Array]]:
        """For each PET channel: its steps, its context and its target."""
        for name, channel in example.study.channels.items():
            if channel.modality == "pet":
                is_dropped = self.model.guide == "optional" and rng.random() < _UNGUIDED_SHARE
                steps = self._known_steps(channel, next(self.parameters()).device)
                context = self._known_context(steps, None if is_dropped else example.study)
                yield steps, context, example.targets[name]


def _training_context(model: _Settings, steps: PetSteps, study: petmr.Study | None) -> Tensor:
    """With the guide that `study` offers."""
    if study is None:
        return context_of(model, steps, None)
    fixed = (each for each in study.guides.values() if each.modality != "pet")
    channels = (each for each in study.channels.values() if each.modality == "mr")
    guide = next(chain(fixed, (petmr.Image(each.pilot(), each.grid) for each in channels)), None)
    if guide is None and model.guide == "always":
        raise petmr.InputError(
            f"{study.source.path} has no guide and no MR channel. Add one, or set model.guide."
        )
    return context_of(model, steps, guide)
