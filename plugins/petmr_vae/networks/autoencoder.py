"""The four autoencoders. Planes are (plane, modality, row, column), with PET before MR."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..settings import VaeSettings
from . import layers
from .gaussians import Gaussian, jensen_shannon, kullback_leibler, product

NOISE_RANGES = ((0.04, 3.0), (0.015, 1.0))
"""For each modality: the least and the greatest noise in training, as shares of the intensity."""
_TYPICAL_VALUE, _ABSENT_NOISE = 0.4, 6.0
_FIRST_LOG_VARIANCE, _LOG_VARIANCE_RANGE = -3.5, (-14, 6)


class Autoencoder(nn.Module):
    def __init__(self, model: VaeSettings) -> None:
        super().__init__()
        self.model, narrow = model, model.width * 3 // 4
        encoders = [(4, model.width)] if model.kind == "joint" else [(2, narrow)] * 2
        decoders = [(1, narrow)] * 2 if model.kind == "mono" else [(2, model.width)]
        self.encoders = nn.ModuleList(layers.encoder(model, *each) for each in encoders)
        self.decoders = nn.ModuleList(layers.decoder(model, *each) for each in decoders)
        if model.code == "global":
            layers.keep_signal(self)

    def encode(self, planes: Tensor, noise: Tensor) -> tuple[Gaussian, Tensor]:
        """The posterior of the code, and its divergence from the prior.

        `noise` is like `planes`: each pixel's standard deviation, and infinite where its modality
        is absent.
        """
        is_present = torch.isfinite(noise)
        if not self.model.denoising:
            noise = torch.where(is_present, 1.0, noise)
        values = 2 * (planes - _TYPICAL_VALUE) * torch.rsqrt(1 + 4 * noise**2)
        inputs = torch.stack([values, 1 + torch.log(noise.clamp(max=_ABSENT_NOISE)) / 2], dim=2)
        if self.model.kind == "joint":
            posterior = _expert(self.encoders[0], inputs.flatten(1, 2))
            return posterior, kullback_leibler(posterior, posterior.standard())
        modalities = [k for k in range(2) if is_present[:, k].any()] or [0]
        found = {k: _expert(self.encoders[k], inputs[:, k]) for k in modalities}
        prior = found[modalities[0]].standard()
        experts = [found.get(k, prior) for k in range(2)]
        says = functional.adaptive_max_pool2d(is_present.float(), prior.mean.shape[2:]).split(1, 1)
        return self._combined(experts, says, prior)

    def decode(self, code: Tensor) -> Tensor:
        parts = code.contiguous(memory_format=torch.channels_last).chunk(len(self.decoders), dim=1)
        return torch.cat([each(z) for each, z in zip(self.decoders, parts, strict=True)], dim=1)

    def _combined(
        self, experts: list[Gaussian], says: tuple[Tensor, ...], prior: Gaussian
    ) -> tuple[Gaussian, Tensor]:
        if self.model.kind == "mmjsd":
            return product(experts, says), jensen_shannon([*experts, prior], [*says, 1.0])
        if self.model.kind == "poe":
            posterior = product([*experts, prior], [*says, 1.0])
        else:
            pet, mr = (product([q, prior], [s, 1 - s]) for q, s in zip(experts, says, strict=True))
            posterior = Gaussian(*(torch.cat(pair, dim=1) for pair in zip(pet, mr, strict=True)))
        return posterior, kullback_leibler(posterior, posterior.standard())


def _expert(encoder: nn.Module, inputs: Tensor) -> Gaussian:
    mean, spread = encoder(inputs.contiguous(memory_format=torch.channels_last)).chunk(2, dim=1)
    return Gaussian(mean, (spread + _FIRST_LOG_VARIANCE).clamp(*_LOG_VARIANCE_RANGE))


def standardising(planes: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation of each plane and modality: the paper's equation 34."""
    deviation, mean = torch.std_mean(planes, dim=(2, 3), keepdim=True)
    return mean, deviation.clamp(min=1e-3)
