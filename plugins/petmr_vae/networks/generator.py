"""A trained autoencoder as the generator of one study's images, in their units and phases."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .. import canvas
from .autoencoder import Autoencoder
from .drawing import Drawing, Member

_STRENGTH = {"pet": 0.5, "mr": 1.0}
_GUIDED_VOXEL_MM = 1.5


class VaeGenerator:
    """Each PET channel shares a code with its partner, and each other MR channel has its own.

    A partner that is a guide, or that an earlier code already draws, is only looked at.
    """

    def __init__(
        self,
        network: Autoencoder,
        study: petmr.Study,
        partners: Mapping[str, str | None],
        strengths: Mapping[str, float],
        guide_noise: float,
        views: int,
    ) -> None:
        self._network, self._study = network, study
        self._strengths, self._guide_noise, self._views = strengths, guide_noise, views
        self._device = next(network.parameters()).device
        self.denoises = network.model.denoising
        self._drawings: list[Drawing] = []
        self._drawn_by: dict[str, Drawing] = {}
        for name, partner in partners.items():
            self._add(name, partner)
        for name in study.channels:
            if name not in self._drawn_by:
                self._add(name, None)
        self._units = {name: channel.intensity for name, channel in study.channels.items()}
        self._phases: dict[str, Array] = {}
        self._current = {n: g.magnitude().array / g.intensity for n, g in study.guides.items()}
        self._shapes: list[list[torch.Size]] = []

    def rescale(self, images: Images) -> None:
        for name, channel in self._study.channels.items():
            if channel.modality == "mr":
                self._phases[name] = channel.phase(images[name])
        self._current |= self._plain(images)
        for drawing in self._drawings:
            drawing.standardise(self._current)

    @torch.no_grad()
    def encode(self, images: Images, variances: Mapping[str, float]) -> Array:
        plain = self._current | self._plain(images)
        noise = dict.fromkeys(self._study.guides, self._guide_noise)
        for name, variance in variances.items():
            strength = self._strengths[name] * _STRENGTH[self._study.channels[name].modality]
            noise[name] = np.sqrt(strength * variance) / self._units[name]
        codes = [drawing.encode(plain, noise) for drawing in self._drawings]
        self._shapes = [[code.shape for code in each] for each in codes]
        return torch.cat([code.reshape(-1) for each in codes for code in each]).numpy(force=True)

    @torch.no_grad()
    def decode(self, code: Array) -> Images:
        drawn = self._drawn(torch.from_numpy(code).to(self._device))
        return {
            name: drawn[drawing][name].numpy(force=True)
            * np.float32(self._units[name])
            * self._phases.get(name, 1)
            for name, drawing in self._drawn_by.items()
        }

    def gradient(self, code: Array, targets: Images, weights: Mapping[str, float]) -> Array:
        variable = torch.tensor(code, device=self._device, requires_grad=True)
        wanted, terms = self._plain(targets), []
        for drawing, drawn in self._drawn(variable).items():
            for name, image in drawn.items():
                if self._drawn_by.get(name) is drawing:
                    target, weight = wanted[name], weights[name] * self._units[name] ** 2
                else:
                    target, weight = self._current[name], self._guide_noise**-2
                error = image - torch.from_numpy(np.ascontiguousarray(target)).to(self._device)
                terms.append(weight / 2 * torch.sum(error**2))
        return torch.autograd.grad(terms, variable)[0].numpy(force=True)

    def _drawn(self, code: Tensor) -> dict[Drawing, dict[str, Tensor]]:
        parts = iter(code.split([shape.numel() for each in self._shapes for shape in each]))
        return {
            drawing: drawing.decode([next(parts).view(shape) for shape in shapes])
            for drawing, shapes in zip(self._drawings, self._shapes, strict=True)
        }

    def _plain(self, images: Images) -> dict[str, Array]:
        """Real, and at unit intensity."""
        return {
            name: (image * np.conj(self._phases.get(name, 1))).real.astype(np.float32)
            / np.float32(self._units[name])
            for name, image in images.items()
        }

    def _add(self, name: str, partner: str | None) -> None:
        """The canvas has the voxels of an MR channel that it draws, which then loses no detail."""
        channels, own = self._study.channels, self._study.channels[name]
        body = canvas.body_of([petmr.Image(own.pilot(), own.grid)])
        members = {name: Member(int(own.modality == "mr"), own.grid)}
        drawn, grid, voxel_mm = [name], own.grid, own.grid.voxel_size_mm
        if partner:
            other = channels.get(partner) or self._study.guides[partner]
            members[partner], voxel_mm = Member(1, other.grid), np.full(3, _GUIDED_VOXEL_MM)
            is_free = partner in channels and partner not in self._drawn_by
            if is_free and canvas.can_hold(other.grid, own.grid):
                pilot = petmr.Image(channels[partner].pilot(), other.grid)
                body = np.concatenate([body, canvas.body_of([pilot])])
                drawn, grid = [name, partner], other.grid
                voxel_mm = canvas.voxels_for(grid, own.grid)
        if self._network.model.code == "global":
            grid = canvas.field(body, grid)
        else:
            grid = canvas.around(body, grid, voxel_mm)
        self._drawings.append(Drawing(self._network, grid, members, self._views))
        self._drawn_by |= dict.fromkeys(drawn, self._drawings[-1])
