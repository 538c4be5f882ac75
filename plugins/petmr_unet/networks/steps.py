"""The data's half of a module: an EM update and its fusion, or Landweber's step."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import petmr_plugins as petmr
from petmr_plugins import Array, Channel, apply_operator

from ..settings import JointSettings, NetworkSettings

_PHASE_FWHM_MM = 20
_VOLUME_UPDATES, _VOLUME_SNR = 2, 1.8
"""Blur across planes slows EM and lowers `snr`, though a plane is no noisier for it. Without these
factors, a 2D network takes a small lesion in a volume for noise."""


def fuse(em: Tensor, regularised: Tensor, delta: Tensor) -> Tensor:
    """argmax_x  em log x − x − δ (x − regularised)² / 2, in the forms that do not cancel."""
    b = 1 - delta * regularised
    total = b.abs() + torch.sqrt(b * b + 4 * delta * em + 1e-12)
    is_weak = b > 0
    return torch.where(is_weak, 2 * em / total, total / (2 * torch.where(is_weak, 1, delta)))


class Steps:
    """One channel, with images in units of its intensity."""

    def __init__(self, channel: Channel, device: torch.device, model: NetworkSettings) -> None:
        self.channel, self.device, self._unit = channel, device, channel.intensity
        self._is_truncated = getattr(model, "backpropagation", None) == "truncated"
        self.log_snr = math.log(channel.snr)

    def tensor(self, image: Array) -> Tensor:
        return self._moved(image / np.float32(self._unit))

    def array(self, image: Tensor) -> Array:
        return image.numpy(force=True) * np.float32(self._unit)

    def inputs(self, image: Tensor) -> Tensor:
        """Its real channels, for a network."""
        return image[None]

    def error(self, image: Tensor, target: Array) -> Tensor:
        """The squared error of the magnitude, over the target's square, where the data sees."""
        wanted = self.tensor(target * self.channel.support)
        return torch.sum((image.abs() - wanted) ** 2) / torch.sum(wanted**2)

    def _for_operator(self, image: Tensor) -> Tensor:
        return image.detach() if self._is_truncated else image

    def _moved(self, array: Array) -> Tensor:
        return torch.from_numpy(np.require(array, requirements=("C", "W"))).to(self.device)


class _Subset(NamedTuple):
    operator: petmr.LinearOperator
    counts: Tensor
    background: Tensor
    inverse_sensitivity: Tensor
    """0 where the subset sees nothing."""
    is_blind: Tensor
    mean_sensitivity: float


class PetSteps(Steps):
    def __init__(self, channel: Channel, device: torch.device, model: NetworkSettings) -> None:
        super().__init__(channel, device, model)
        self._first_updates = model.first_updates
        self._count = min(getattr(model, "subsets", 1), channel.operator.views)
        if model.dimensions == 2 and min(channel.grid.shape) > 1:
            self._first_updates *= _VOLUME_UPDATES
            self.log_snr += math.log(_VOLUME_SNR)
        self._least_mean = 1e-9 * float(channel.data.mean(dtype=float))

    @cached_property
    def first(self) -> Tensor:
        image = self.channel.blank()
        if passes := math.ceil(self._first_updates / self.channel.operator.default_subsets):
            image = self.channel.step(image, None, passes)
        return self.tensor(image)

    def update(self, x: Tensor, regularised: Tensor, weight: Tensor, module: int) -> Tensor:
        """δ is `weight` where the sensitivity is that of the body on average."""
        part = self._subsets[module % self._count]
        seen = self._for_operator(x)
        means = apply_operator(part.operator, seen * self._unit) + part.background
        ratio = apply_operator(part.operator.H, part.counts / means.clamp(min=self._least_mean))
        em = seen * ratio.clamp(min=0) * part.inverse_sensitivity
        fused = fuse(em, regularised, weight * (part.mean_sensitivity * part.inverse_sensitivity))
        # Where this subset alone is blind, δ is infinite. Plain OSEM zeroes such a voxel.
        return torch.where(part.is_blind & (weight > 0), regularised, fused)

    @cached_property
    def _subsets(self) -> list[_Subset]:
        body, subsets = self.channel.pilot() >= self._unit / 4, []
        for part in self.channel.split(self._count):
            if not isinstance(part.noise, petmr.Poisson):
                raise petmr.InputError("this network needs Poisson noise. Choose another prior.")
            sensitivity = part.operator.H(np.ones(part.data.shape, np.float32))
            mean = float(sensitivity[body].mean(dtype=float))
            inverse = 1 / np.where(sensitivity > 1e-6 * mean, sensitivity, np.float32(np.inf))
            background = np.asarray(part.noise.background, np.float32)
            arrays = (part.data, background, inverse, (inverse == 0) & self.channel.support)
            subsets.append(_Subset._make([part.operator, *map(self._moved, arrays), mean]))
        return subsets


class MrSteps(Steps):
    def __init__(self, channel: Channel, device: torch.device, model: JointSettings) -> None:
        super().__init__(channel, device, model)
        self._normal, pull = channel.operator.gram, channel.operator.H(channel.data)
        evening = channel.preconditioner if model.preconditioned else None
        if evening:
            self._normal, pull = evening @ self._normal, evening(pull)
        # The stored weights have learned their step size against this very estimate.
        self._bound = petmr.squared_norm(
            channel.operator, preconditioner=evening, steps=8, margin=1.1, offset=1
        )
        self._pull, self.support = self.tensor(pull), self._moved(channel.support)
        pilot = channel.pilot()
        self.first = self.tensor(pilot) if model.first_updates else self._pull / self._bound
        self.phase = self._moved(channel.phase(fwhm_mm=_PHASE_FWHM_MM).astype(np.complex64))
        """Taken out before the U-Net, which then need not learn every phase."""

    def inputs(self, image: Tensor) -> Tensor:
        return torch.view_as_real(image * self.phase.conj()).movedim(-1, 0)

    def step(self, u: Tensor) -> Tensor:
        """Towards the data. Any multiple of it up to 2 is stable."""
        return (self._pull - apply_operator(self._normal, self._for_operator(u))) / self._bound
