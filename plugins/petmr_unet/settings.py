"""The three networks' settings. Nothing here imports torch until a network is built."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

import petmr_plugins as petmr

_Width = Annotated[int, Field(ge=1, le=128)]
_Levels = Annotated[int, Field(ge=1, le=5)]
_Guide = Literal["optional", "always", "never"]
_Presets = Mapping[str, Mapping[str, Any]]
_AS_PUBLISHED = {"batch_norm": True, "noise_input": False}


class NetworkModel(petmr.Model):
    width: _Width = 16
    """Kernels in the first layer."""
    batch_norm: bool = False
    """Whether each convolution is normalised by the statistics of the image at hand."""
    noise_input: bool = True
    """Whether the network is told the data's signal-to-noise ratio."""
    first_updates: Annotated[int, Field(ge=0, le=1000)] = 36
    """OSEM updates before the network, with MR from its pilot image. With 0, PET starts uniform
    and MR zero-filled. A 2D network takes twice as many in a volume."""

    def errors(
        self, network: Any, example: petmr.Example, rng: np.random.Generator
    ) -> Mapping[str, Any]:
        return network.errors(example, rng)


class UnrolledModel(NetworkModel):
    modules: Annotated[int, Field(ge=1, le=1000)] = 3
    """Unrolled updates, which share all weights."""
    subsets: Annotated[int, Field(ge=1, le=100)] = 3
    """PET subsets; each module takes the next."""
    backpropagation: Literal["exact", "truncated"] = "exact"
    """Truncated, as in the papers, passes no gradient through the operators."""
    checkpointing: bool = False
    """Recomputes each module in the backward pass, so that memory holds one module's layers."""


class FbsemModel(UnrolledModel):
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

    width: _Width = 24
    """Kernels in each layer."""
    layers: Annotated[int, Field(ge=2, le=30)] = 6
    """Convolutions in the residual unit."""
    dilated: bool = True
    """Whether its middle layers skip voxels, to see further at no cost."""
    guide: _Guide = "optional"
    """Whether it takes an MR image. An optional one is left out of a quarter of the training."""

    def build(self) -> Any:
        from .networks.fbsem import Fbsem

        return Fbsem(self)


class DenoiserModel(NetworkModel):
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

    levels: _Levels = 3
    """Resolutions of the U-Net."""
    guide: _Guide = "optional"
    """Whether it takes an MR image. An optional one is left out of a quarter of the training."""

    def build(self) -> Any:
        from .networks.denoiser import Denoiser

        return Denoiser(self)


class JointModel(UnrolledModel):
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

    levels: _Levels = 3
    """Resolutions of the U-Net."""
    loss: Literal["joint", "pet", "mr"] = "joint"
    """Whose error is minimised. "joint" balances the two."""
    variant: Literal["joint", "independent", "guided"] = "joint"
    """What the U-Net sees of the other modality: its current image, nothing, or a finished one."""
    preconditioned: bool = True
    """Whether Landweber's step evens out the sampling density. Radial data needs it."""

    def build(self) -> Any:
        from .networks.joint import Joint

        return Joint(self)
