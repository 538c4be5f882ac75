"""MAP-EM and Landweber steps, unrolled around one U-Net (Corda-D'Incan et al., 2023)."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from itertools import islice

import numpy as np
import torch
from torch import Tensor, nn

import petmr_plugins as petmr
from petmr_plugins import Images

from ..settings import JointSettings
from . import layers
from .partners import Partner, Tensors, partner_of, training_partner
from .steps import MrSteps, PetSteps
from .unrolling import unrolled

_ALONE_SHARE = 0.1
"""Of the training. A partner can be missing, or reach only a part of the image."""
_MR_GAIN = 0.4
"""MR starts nearer to its target than PET does."""


class Joint(nn.Module):
    def __init__(self, model: JointSettings) -> None:
        super().__init__()
        self.model = model
        self.unet = layers.UNet(model, 3 + 2 * model.noise_input, 3, model.levels)
        self.pet_weight = layers.Factor(8.0, follows_noise=model.noise_input)
        self.mr_step = layers.Factor(1.0, follows_noise=model.noise_input)
        # Training meets each study again in every epoch.
        self._known_steps = cache(partial(_steps_of, model=model))

    def reconstruct(
        self,
        study: petmr.Study,
        partners: Mapping[str, str | None],
        first: Images,
        strengths: Mapping[str, float],
    ) -> Iterator[Images]:
        steps = _steps_of(study, self.mr_step.terms.device, self.model)
        paired = {
            name: partner_of(name, steps, study.guides.get(other or "") or other)
            for name, other in partners.items()
        }
        x = {n: each.tensor(first[n]) if n in first else each.first for n, each in steps.items()}
        x |= {name: x[name].relu() for name, each in steps.items() if isinstance(each, PetSteps)}
        for images in self._images(steps, paired, x, strengths, 0):
            yield {name: steps[name].array(image) for name, image in images.items()}

    def errors(self, example: petmr.Example, rng: np.random.Generator) -> Tensors:
        model, study = self.model, example.study
        steps = self._known_steps(study, self.mr_step.terms.device)
        if model.variant != "joint" and model.loss != "joint":
            steps = {n: each for n, each in steps.items() if each.channel.modality == model.loss}
        is_alone = model.variant == "independent" or (self.training and rng.random() < _ALONE_SHARE)
        # With one modality's loss, the other channel learns only through its partner.
        is_alone &= model.variant != "joint" or model.loss == "joint"
        others = {} if is_alone else {n: training_partner(n, example, model) for n in steps}
        paired = {name: partner_of(name, steps, others.get(name)) for name in steps}
        first = {name: each.first for name, each in steps.items()}
        images = self._images(steps, paired, first, dict.fromkeys(steps, 1.0), int(rng.integers(8)))
        errors: dict[str, list[Tensor]] = {}
        for name, image in next(islice(images, model.modules - 1, None)).items():
            if model.loss in ("joint", modality := study.channels[name].modality):
                error = steps[name].error(image, example.targets[name])
                errors.setdefault(modality, []).append(error)
        return {modality: torch.stack(errors[modality]).mean() for modality in sorted(errors)}

    def _images(
        self,
        steps: Mapping[str, PetSteps | MrSteps],
        partners: Mapping[str, Partner],
        first: Tensors,
        strengths: Mapping[str, float],
        symmetry: int,
    ) -> Iterator[Tensors]:
        def module(images: Tensors, index: int) -> Tensors:
            changes, updated = self._changes(steps, partners, images, index, symmetry), {}
            for name, each in steps.items():
                x, (pet, real, imaginary) = images[name], changes[name]
                if isinstance(each, PetSteps):
                    weight = strengths[name] * self.pet_weight(each.log_snr)
                    updated[name] = each.update(x, (x + pet).relu(), weight, index)
                else:
                    change = _MR_GAIN * torch.complex(real, imaginary) * each.phase * each.support
                    size = self.mr_step(each.log_snr).clamp(max=2)
                    updated[name] = x + size * each.step(x)
                    updated[name] += strengths[name] * (change if x.is_complex() else change.real)
            return updated

        return unrolled(self.model, module, first)

    def _changes(
        self,
        steps: Mapping[str, PetSteps | MrSteps],
        partners: Mapping[str, Partner],
        images: Tensors,
        index: int,
        symmetry: int,
    ) -> Tensors:
        """The U-Net's three outputs on each channel's grid."""
        own = {name: each.inputs(images[name]) for name, each in steps.items()}
        changes: Tensors = {}
        for name, each in steps.items():
            partner, grid = partners[name], each.channel.grid
            other = partner.name
            is_mutual = other in changes and partners[other].name == name
            if other and is_mutual and grid.matches(steps[other].channel.grid):
                changes[name] = changes[other]  # on one grid, one pass serves both
                continue
            order = 1 if isinstance(each, PetSteps) else -1
            inputs = [own[name], partner.view(own)][::order]
            if self.model.noise_input:
                ratios = (each.log_snr, partner.log_snr)[::order]
                inputs += [torch.full_like(own[name][:1], ratio / 2) for ratio in ratios]
            axes = layers.slicing_axes(self.model, grid)
            axis = axes[index % len(axes)]
            changes[name] = layers.apply(self.model, self.unet, torch.cat(inputs), axis, symmetry)
        return changes


def _steps_of(
    study: petmr.Study, device: torch.device, model: JointSettings
) -> dict[str, PetSteps | MrSteps]:
    return {
        name: (PetSteps if channel.modality == "pet" else MrSteps)(channel, device, model)
        for name, channel in study.channels.items()
    }
