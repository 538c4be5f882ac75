"""The autoencoder as training knows it. Torch is imported only when it is built."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

import petmr_plugins as petmr

from .settings import VaeSettings


class VaeModel(VaeSettings):
    supervised = False
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "paper": {
            "kind": "mmjsd",
            "code": "global",
            "latent": 64,
            "blocks": 0,
            "denoising": False,
            "beta": 0.5,
        }
    }

    def build(self) -> Any:
        from .networks.autoencoder import Autoencoder

        return Autoencoder(self)

    def errors(
        self, network: Any, example: petmr.Example, rng: np.random.Generator
    ) -> Mapping[str, Any]:
        from .networks.training import loss

        # One term: balancing the divergence on its own would drive it to zero.
        return {"negative_elbo": loss(network, example, rng)}
