"""What the joint network sees of the other modality, on each channel's own grid."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

import petmr_plugins as petmr

from ..settings import JointSettings
from .guided import guide_on
from .steps import Steps

_FINISHED_LOG_SNR = 3.0
_FINISHED_PET_FWHM_MM = 4.0

Tensors = dict[str, Tensor]


class Partner(NamedTuple):
    name: str | None
    view: Callable[[Tensors], Tensor]
    """From every channel's inputs to the partner's, on this channel's grid."""
    log_snr: float


def partner_of(name: str, steps: Mapping[str, Steps], other: str | petmr.Image | None) -> Partner:
    channel, device = steps[name].channel, steps[name].device
    if isinstance(other, str):
        move = _resampler(steps[other].channel.grid, channel.grid, device)
        return Partner(other, lambda inputs: move(inputs[other]), steps[other].log_snr)
    fixed = torch.zeros((2 if channel.modality == "pet" else 1, *channel.grid.shape), device=device)
    if other is not None:
        fixed[0] = torch.from_numpy(guide_on(channel.grid, other)[0])
    return Partner(None, lambda _: fixed, 0.0 if other is None else _FINISHED_LOG_SNR)


def training_partner(name: str, example: petmr.Example, model: JointSettings) -> str | petmr.Image:
    """A finished one is a target; for PET, blurred as in a scan."""
    channels = example.study.channels
    other = next(n for n, each in channels.items() if each.modality != channels[name].modality)
    if model.variant == "joint":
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
