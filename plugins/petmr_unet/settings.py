"""What the three networks can be told. It is stored with their weights."""

from typing import Annotated, Literal

from pydantic import Field

import petmr_plugins as petmr

_Width = Annotated[int, Field(ge=1, le=128)]
_Levels = Annotated[int, Field(ge=1, le=5)]
_Guide = Literal["optional", "always", "never"]


class NetworkSettings(petmr.Model):
    width: _Width = 16
    """Kernels in the first layer."""
    batch_norm: bool = False
    """Whether each convolution is normalised by the statistics of the image at hand."""
    noise_input: bool = True
    """Whether the network is told the data's signal-to-noise ratio."""
    first_updates: Annotated[int, Field(ge=0, le=1000)] = 36
    """OSEM updates before the network, with MR from its pilot image. With 0, PET starts uniform
    and MR zero-filled. A 2D network takes twice as many in a volume."""


class UnrolledSettings(NetworkSettings):
    modules: Annotated[int, Field(ge=1, le=1000)] = 3
    """Unrolled updates, which share all weights."""
    subsets: Annotated[int, Field(ge=1, le=100)] = 3
    """PET subsets; each module takes the next."""
    backpropagation: Literal["exact", "truncated"] = "exact"
    """Truncated, as in the papers, passes no gradient through the operators."""
    checkpointing: bool = False
    """Recomputes each module in the backward pass, so that memory holds one module's layers."""


class FbsemSettings(UnrolledSettings):
    width: _Width = 24
    """Kernels in each layer."""
    layers: Annotated[int, Field(ge=2, le=30)] = 6
    """Convolutions in the residual unit."""
    dilated: bool = True
    """Whether its middle layers skip voxels, to see further at no cost."""
    guide: _Guide = "optional"
    """Whether it takes an MR image. An optional one is left out of a quarter of the training."""


class DenoiserSettings(NetworkSettings):
    levels: _Levels = 3
    """Resolutions of the U-Net."""
    guide: _Guide = "optional"
    """Whether it takes an MR image. An optional one is left out of a quarter of the training."""


class JointSettings(UnrolledSettings):
    levels: _Levels = 3
    """Resolutions of the U-Net."""
    loss: Literal["joint", "pet", "mr"] = "joint"
    """Whose error is minimised. "joint" balances the two."""
    variant: Literal["joint", "independent", "guided"] = "joint"
    """What the U-Net sees of the other modality: its current image, nothing, or a finished one."""
    preconditioned: bool = True
    """Whether Landweber's step evens out the sampling density. Radial data needs it."""
