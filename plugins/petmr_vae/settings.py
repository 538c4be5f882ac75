"""What the autoencoder can be told. It is stored with its weights."""

from typing import Annotated, Literal

from pydantic import Field

import petmr_plugins as petmr


class VaeSettings(petmr.Model):
    dimensions: Literal[2] = 2
    """It sees planes. In a volume, it takes those of up to three directions."""
    kind: Literal["mono", "joint", "poe", "mmjsd"] = "joint"
    """One VAE for each modality; one encoder for both; a product of two experts; or that product
    under the multimodal Jensen-Shannon divergence."""
    code: Literal["spatial", "global"] = "spatial"
    """A vector for every 4 × 4 pixels; or as in the paper, one for a whole axial slice, which is
    standardised and drawn on 128 × 128 pixels of 2 mm."""
    latent: Annotated[int, Field(ge=1, le=1024)] = 12
    """The length of such a vector."""
    width: Annotated[int, Field(ge=4, le=256)] = 48
    """Kernels in the layers next to the code."""
    blocks: Annotated[int, Field(ge=0, le=16)] = 3
    """Residual blocks in each encoder and decoder."""
    denoising: bool = True
    """Whether the encoders learn from noisy images, and are told how noisy."""
    beta: Annotated[float, Field(gt=0, le=1e4)] = 0.01
    """The weight of the divergence against the squared error."""
    pet_weight: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    """That of PET's squared error against MR's."""
    isolation: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    """The weight of cross-talk in the loss: what made-up lesions in one modality change in the
    other. The paper has no such term."""
