"""Priors that are written in torch, and so need no gradient of their own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.errors import InputError
from ...base.settings import Names
from ...model.priors import Images, Prior
from .devices import missing_torch

if TYPE_CHECKING:
    import torch

    from ...model.study import Study


class TorchPrior(Prior):
    """Base of `Differentiable` priors that state their `energy` alone. Autograd does the rest."""

    recorded_libraries = ("torch",)

    @abstractmethod
    def energy(self, study: Study, images: Mapping[str, torch.Tensor]) -> torch.Tensor:
        """R, as one real number. The images are CPU tensors (z, y, x): float32 for PET, and
        complex64 for MR. `apply_operator` lets any operator take part."""

    def check_names(self, where: str, channels: Names, guides: Names, left_out: Names) -> None:
        _torch()  # its absence is reported before any data is read
        super().check_names(where, channels, guides, left_out)

    def value(self, study: Study, images: Images) -> float:
        return float(self._energy(study, images, traced=False)[0])

    def gradient(self, study: Study, images: Images) -> Images:
        energy, tensors = self._energy(study, images, traced=True)
        slopes = _torch().autograd.grad(energy, [*tensors.values()], materialize_grads=True)
        return {
            n: np.array(slope.numpy(force=True)) for n, slope in zip(tensors, slopes, strict=True)
        }

    def _energy(self, study: Study, images: Images, *, traced: bool) -> tuple[Any, dict[str, Any]]:
        torch = _torch()
        tensors = {
            name: torch.from_numpy(np.array(image)).requires_grad_(traced)
            for name, image in images.items()
        }
        with torch.set_grad_enabled(traced):
            energy = self.energy(study, tensors)
        if not torch.is_tensor(energy) or energy.numel() != 1 or energy.is_complex():
            raise TypeError("energy() must return one real number as a tensor, such as a .sum()")
        if traced and not energy.requires_grad:
            raise TypeError("energy() left torch on the way from the images, so it has no gradient")
        return energy, tensors


def _torch() -> Any:
    try:
        import torch
    except ImportError:
        raise InputError(f"this prior cannot run: {missing_torch()}") from None
    return torch
