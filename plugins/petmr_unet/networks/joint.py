"""MAP-EM and Landweber steps, unrolled around one U-Net (Corda-D'Incan et al., 2023)."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import petmr_plugins as petmr
from petmr_plugins import Images

from ..settings import JointSettings
from . import layers
from .guided import guide_on
from .steps import Factor, MrSteps, PetSteps, remembered
from .unrolling import unrolled

_ALONE_SHARE = 0.1
"""Of the training. A partner can be missing, or reach only a part of the image."""
_MR_GAIN = 0.4
"""MR starts nearer to its target than PET does."""
_FINISHED_LOG_SNR = 3.0
_FINISHED_PET_FWHM_MM = 4.0

Tensors = dict[str, Tensor]


class _Partner(NamedTuple):
    name: str | None
    view: Callable[[Tensors], Tensor]
    """From every channel's inputs to the partner's, on this channel's grid."""
    log_snr: float


class Joint(nn.Module):
    def __init__(self, model: JointSettings) -> None:
        super().__init__()
        self.model = model
        self.unet = layers.UNet(model, 3 + 2 * model.noise_input, 3, model.levels)
        self.pet_weight = Factor(8.0, follows_noise=model.noise_input)
        self.mr_step = Factor(1.0, follows_noise=model.noise_input)
        self._memory: dict[Any, Any] = {}

    def reconstruct(
        self,
        study: petmr.Study,
        partners: Mapping[str, str | None],
        first: Images,
        strengths: Mapping[str, float],
    ) -> Iterator[Images]:
        steps = self._steps(study)
        paired = {
            name: self._partner(name, steps, study.guides.get(other or "") or other)
            for name, other in partners.items()
        }
        x = {n: each.tensor(first[n]) if n in first else each.first for n, each in steps.items()}
        x = {
            name: each if study.channels[name].modality == "mr" else each.relu()
            for name, each in x.items()
        }
        for images in self._images(steps, paired, x, strengths, 0):
            yield {name: steps[name].array(image) for name, image in images.items()}

    def errors(self, example: petmr.Example, rng: np.random.Generator) -> Tensors:
        model, study = self.model, example.study
        steps = remembered(self._memory, example, lambda: self._steps(study))
        if model.variant != "joint" and model.loss != "joint":
            steps = {n: each for n, each in steps.items() if each.channel.modality == model.loss}
        is_alone = model.variant == "independent" or (self.training and rng.random() < _ALONE_SHARE)
        # With one modality's loss, the other channel learns only through its partner.
        is_alone &= model.variant != "joint" or model.loss == "joint"
        paired = {
            name: self._partner(name, steps, None if is_alone else self._other(name, example))
            for name in steps
        }
        first = {name: each.first for name, each in steps.items()}
        images = self._images(steps, paired, first, dict.fromkeys(steps, 1.0), int(rng.integers(8)))
        errors: dict[str, list[Tensor]] = {}
        for name, image in next(islice(images, model.modules - 1, None)).items():
            if model.loss in ("joint", modality := study.channels[name].modality):
                errors.setdefault(modality, []).append(
                    steps[name].error(image, example.targets[name])
                )
        return {modality: torch.stack(errors[modality]).mean() for modality in sorted(errors)}

    def _images(
        self,
        steps: Mapping[str, PetSteps | MrSteps],
        partners: Mapping[str, _Partner],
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
        partners: Mapping[str, _Partner],
        images: Tensors,
        index: int,
        symmetry: int,
    ) -> Tensors:
        """The U-Net's three outputs on each channel's grid."""
        own = {
            name: images[name][None]
            if isinstance(each, PetSteps)
            else torch.view_as_real(images[name] * each.phase.conj()).movedim(-1, 0)
            for name, each in steps.items()
        }
        changes: Tensors = {}
        for name, each in steps.items():
            partner, grid = partners[name], each.channel.grid
            if (
                (other := partner.name) in changes
                and partners[other].name == name
                and grid.matches(steps[other].channel.grid)
            ):
                changes[name] = changes[other]  # on one grid, one pass serves both
                continue
            order = 1 if isinstance(each, PetSteps) else -1
            inputs = [own[name], partner.view(own)][::order]
            if self.model.noise_input:
                ratios = (each.log_snr, partner.log_snr)[::order]
                inputs += [torch.full_like(own[name][:1], ratio / 2) for ratio in ratios]
            axes = layers.slicing_axes(self.model, grid)
            changes[name] = layers.apply(
                self.model, self.unet, torch.cat(inputs), axes[index % len(axes)], symmetry
            )
        return changes

    def _steps(self, study: petmr.Study) -> dict[str, PetSteps | MrSteps]:
        model, device = self.model, self.mr_step.terms.device
        return {
            name: PetSteps(channel, device, model)
            if channel.modality == "pet"
            else MrSteps(channel, device, model)
            for name, channel in study.channels.items()
        }

    def _partner(
        self, name: str, steps: Mapping[str, PetSteps | MrSteps], other: str | petmr.Image | None
    ) -> _Partner:
        channel, device = steps[name].channel, self.mr_step.terms.device
        if isinstance(other, str):
            move = _resampler(steps[other].channel.grid, channel.grid, device)
            return _Partner(other, lambda inputs: move(inputs[other]), steps[other].log_snr)
        fixed = torch.zeros(
            (2 if channel.modality == "pet" else 1, *channel.grid.shape), device=device
        )
        if other is not None:
            fixed[0] = torch.from_numpy(guide_on(channel.grid, other)[0])
        return _Partner(None, lambda _: fixed, 0.0 if other is None else _FINISHED_LOG_SNR)

    def _other(self, name: str, example: petmr.Example) -> str | petmr.Image:
        """The partner in training. A finished one is a target; for PET, blurred as in a scan."""
        channels = example.study.channels
        other = next(n for n, each in channels.items() if each.modality != channels[name].modality)
        if self.model.variant == "joint":
            return other
        grid, is_pet = channels[other].grid, channels[other].modality == "pet"
        blur = petmr.GaussianBlur(grid, _FINISHED_PET_FWHM_MM * is_pet)
        return petmr.Image(blur.smooth(example.targets[other]), grid)


def _resampler(
    source: petmr.Grid, target: petmr.Grid, device: torch.device
) -> Callable[[Tensor], Tensor]:
    """Trilinear and differentiable, for tensors (channel, z, y, x); zero beyond the source."""
    if source.matches(target):
        return lambda values: values
    places = (2 * source.indices(target.positions()) + 1) / source.shape - 1
    inside = torch.from_numpy((np.abs(places) <= 1).all(axis=-1)).to(device)
    where = torch.from_numpy(places[None, ..., ::-1].astype(np.float32)).to(device)
    return lambda values: (
        inside
        * functional.grid_sample(values[None], where, padding_mode="border", align_corners=False)[0]
    )
