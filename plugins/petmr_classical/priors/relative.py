"""The relative difference prior."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

import petmr_plugins as petmr
from petmr_plugins import Array

from .smooth import SeparablePrior
from .weights import Strength, weight_of

_CONSTANTS = {"pet": 0.45, "mr": 0.3}
_IN_ONE_SLICE = 2.5
"""A slope meets that many times the neighbour weight in a volume as in a slice."""
_EPSILON = {"pet": 1e-3, "mr": 0.2}


class RelativeDifference(SeparablePrior):
    """R = Σ_c β_c Σ_pairs ξ_jb |x_j − x_b|² / (|x_j| + |x_b| + γ |x_j − x_b| + ε)

    over the 26 neighbours, where ξ is the voxel's width along x over the distance, as in STIR.

    Nuyts et al., IEEE Trans. Nucl. Sci. 49, 56 (2002).
    """

    default_solver = "svrg"

    strength: petmr.PerChannel[Strength] = 1.0
    """Multiplies the derived β: one number, or one for each channel."""
    gamma: Annotated[float, Field(ge=0, le=1e3)] = 2.0
    """γ: the larger, the more edges are spared."""
    epsilon: petmr.PerChannel[Annotated[float, Field(ge=1e-9, le=1e3)]] | None = None
    """ε, as a fraction of the pilot image's maximum. By default 0.001 for PET, as in PETRIC. MR
    noise does not fall with the signal, so there it is 0.2."""

    def term(self, study: petmr.Study, name: str) -> "RelativeTerm":
        channel = study.channels[name]
        fraction = petmr.for_channel(self.epsilon, name, None) or _EPSILON[channel.modality]
        epsilon = fraction * float(np.abs(channel.pilot()).max())
        weight = weight_of(self.strength, name, channel, _CONSTANTS)
        weight *= _IN_ONE_SLICE if 1 in channel.grid.shape else 1
        return RelativeTerm(
            channel.grid, channel.intensity, weight / channel.intensity, self.gamma, epsilon
        )


class RelativeTerm:
    """The sums are taken in units of `intensity`, which keeps float32 in range."""

    def __init__(
        self, grid: petmr.Grid, intensity: float, beta: float, gamma: float, epsilon: float
    ) -> None:
        neighbours = petmr.Neighbourhood(grid)
        self.beta, self.epsilon = beta, epsilon
        self._unit, self._gamma, self._offsets = intensity, gamma, neighbours.offsets
        self._weights = (grid.voxel_size_mm[2] / neighbours.distances_mm).astype(np.float32)

    def value(self, image: Array) -> float:
        return self.beta * self._unit * float(self._sums(image, "VALUE").sum(dtype=float)) / 2

    def gradient(self, image: Array) -> Array:
        return self._sums(image, "GRADIENT", self.beta)

    def hessian_diagonal(self, image: Array) -> Array:
        return self.beta / self._unit * self._sums(image, "CURVATURE")

    def _sums(self, image: Array, wanted: str, factor: float = 1.0) -> Array:
        from ..kernels import relative

        is_complex = np.iscomplexobj(image)
        image = np.ascontiguousarray(image, np.complex64 if is_complex else np.float32)
        sums = np.empty((1 + (is_complex and wanted == "GRADIENT"), *image.shape), np.float32)
        scales = np.array([self._unit, self.epsilon, self._gamma], np.float32)
        terms = (self._offsets, self._weights * np.float32(factor), *scales)
        work = partial(relative.neighbour_sums, image, *terms, getattr(relative, wanted), sums)
        petmr.in_threads(work, len(image))
        return sums[0] if len(sums) == 1 else sums[0] + 1j * sums[1]
