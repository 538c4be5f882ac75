"""The three networks as training knows them. Torch is imported only when one is built."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

import petmr_plugins as petmr

from .settings import DenoiserSettings, FbsemSettings, JointSettings

_Presets = Mapping[str, Mapping[str, Any]]
_AS_PUBLISHED = {"batch_norm": True, "noise_input": False}


class _Trained(petmr.Model):
    def errors(
        self, network: Any, example: petmr.Example, rng: np.random.Generator
    ) -> Mapping[str, Any]:
        return network.errors(example, rng)


class FbsemModel(FbsemSettings, _Trained):
    modalities = ("pet",)
    _PAPER: ClassVar = {
        **_AS_PUBLISHED,
        "dimensions": 3,
        "guide": "always",
        "first_updates": 40,
        "modules": 12,
        "subsets": 4,
        "dilated": False,
        "backpropagation": "truncated",
    }
    presets: ClassVar[_Presets] = {
        "paper": _PAPER | {"width": 16, "layers": 9},
        "paper-in-vivo": _PAPER | {"width": 37, "layers": 4},
    }

    def build(self) -> Any:
        from .networks.fbsem import Fbsem

        return Fbsem(self)


class DenoiserModel(DenoiserSettings, _Trained):
    modalities = ("pet",)
    _PAPER: ClassVar = _AS_PUBLISHED | {
        "dimensions": 3,
        "guide": "always",
        "first_updates": 140,
        "levels": 5,
    }
    presets: ClassVar[_Presets] = {
        "paper": _PAPER | {"width": 32},
        "paper-in-vivo": _PAPER | {"width": 70},
    }

    def build(self) -> Any:
        from .networks.denoiser import Denoiser

        return Denoiser(self)


class JointModel(JointSettings, _Trained):
    _PAPER: ClassVar = {
        "width": 13,
        "levels": 3,
        "subsets": 6,
        "noise_input": False,
        "preconditioned": False,
        "backpropagation": "truncated",
    }
    presets: ClassVar[_Presets] = {
        "paper": _PAPER | {"modules": 60, "first_updates": 0},
        "paper-3d": _PAPER | {"modules": 18, "first_updates": 42, "dimensions": 3},
    }

    def build(self) -> Any:
        from .networks.joint import Joint

        return Joint(self)
