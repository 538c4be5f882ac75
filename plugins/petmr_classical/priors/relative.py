"""The relative difference prior."""

from collections.abc import Collection
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

import petmr_plugins as petmr
from petmr_plugins import Array

from .smooth import SeparablePrior
from .weights import Strength, once, weight_of

_CONSTANTS = {"pet": 0.45, "mr": 0.3}
_IN_ONE_SLICE = 2.5
"""A slope meets that many times the neighbour weight in a volume as in a slice."""
_EPSILON = {"pet": 1e-3, "mr": 0.2}
_SAME_VOXEL = 0.02
"""Of a voxel. Headers round their sizes and offsets."""


class RelativeDifference(SeparablePrior):
    """R = Σ_c β_c Σ_pairs ξ_jb κ_j κ_b |x_j − x_b|² / (|x_j| + |x_b| + γ |x_j − x_b| + ε)

    over the 26 neighbours, where ξ is the voxel's width along x over the distance, as in STIR.

    Nuyts et al., IEEE Trans. Nucl. Sci. 49, 56 (2002).
    """

    default_solver = "svrg"

    strength: petmr.PerChannel[Strength] = 1.0
    """Multiplies β: one number, or one for each channel."""
    gamma: Annotated[float, Field(ge=0, le=1e3)] = 2.0
    """γ: the larger, the more edges are spared."""
    epsilon: petmr.PerChannel[Annotated[float, Field(ge=1e-9, le=1e3)]] | None = None
    """ε, as a fraction of the pilot image's maximum. By default 0.001 for PET, as in PETRIC. MR
    noise does not fall with the signal, so there it is 0.2."""
    kappa: petmr.PerChannel[str] | None = None
    """The guide that is κ, on the channel's own voxels. Under the derived β only its pattern
    counts; under a `penalisation_factor`, its values do. By default κ is 1."""
    penalisation_factor: petmr.PerChannel[Annotated[float, Field(ge=0, le=1e30)]] | None = None
    """For PET: STIR's β, in place of the derived one. It is converted from STIR's unit."""
    stir_epsilon: petmr.PerChannel[Annotated[float, Field(ge=1e-30, le=1e30)]] | None = None
    """For PET: ε as a value of STIR's image, in place of `epsilon`."""

    def check_names(
        self,
        where: str,
        channels: Collection[str],
        guides: Collection[str],
        left_out: Collection[str],
    ) -> None:
        super().check_names(where, channels, guides, left_out)
        for name in channels:
            if (guide := petmr.for_channel(self.kappa, name, None)) not in (None, *guides):
                raise petmr.InputError(
                    f"{where}.kappa names '{guide}', which is no guide of the study. Add the image "
                    'as [guides.kappa], and set kappa = "kappa".'
                )
            if all(petmr.for_channel(e, name, None) for e in (self.epsilon, self.stir_epsilon)):
                raise petmr.InputError(
                    f"{where}.epsilon and stir_epsilon both give the ε of '{name}'. Remove one."
                )

    def term(self, study: petmr.Study, name: str) -> "RelativeTerm":
        terms: dict[str, RelativeTerm] = once(self, study, lambda _: {})
        if name not in terms:
            terms[name] = self._term(study, name)
        return terms[name]

    def _term(self, study: petmr.Study, name: str) -> "RelativeTerm":
        channel, kappa = study.channels[name], None
        if guide := petmr.for_channel(self.kappa, name, None):
            kappa = _on_voxels_of(channel.grid, study.guides[guide], f"prior.kappa ('{guide}')")
        if epsilon := petmr.for_channel(self.stir_epsilon, name, None):
            epsilon /= _in_stir(channel, name, "stir_epsilon")
        else:
            fraction = petmr.for_channel(self.epsilon, name, None) or _EPSILON[channel.modality]
            epsilon = fraction * float(np.abs(channel.pilot()).max())
        usual = 1.0
        if kappa is not None:  # the root of κ²'s mean over the signal
            squares = np.square(kappa, dtype=float)
            usual = float(np.average(squares, weights=np.abs(channel.pilot()))) ** 0.5
            if not usual:
                raise petmr.InputError(f"prior.kappa is 0 wherever '{name}' has signal. Check it.")
            kappa = kappa / np.float32(usual)
        if (factor := petmr.for_channel(self.penalisation_factor, name, None)) is None:
            weight = weight_of(self.strength, name, channel, _CONSTANTS)
            beta = weight * (_IN_ONE_SLICE if 1 in channel.grid.shape else 1) / channel.intensity
        else:  # with its ε, the penalty grows in proportion to the image
            beta = factor * usual**2 * _in_stir(channel, name, "penalisation_factor")
            beta *= petmr.for_channel(self.strength, name, 1.0)
        return RelativeTerm(channel.grid, channel.intensity, beta, self.gamma, epsilon, kappa)


def _in_stir(channel: petmr.Channel, name: str, key: str) -> float:
    """One unit of the channel's image, in STIR's: the counts from a path of one voxel's width."""
    parts = channel.parts if channel.modality == "pet" else None
    if parts is None and channel.unit != "counts/mm":
        raise petmr.InputError(
            f"prior.{key} is in STIR's unit, and channel '{name}' is not PET in a unit that "
            f"converts to that. Give it by channel, as in {key} = {{ pet = ... }}."
        )
    return float(channel.grid.voxel_size_mm[2] * (parts.scale if parts else 1))


def _on_voxels_of(grid: petmr.Grid, kappa: petmr.Image, label: str) -> Array:
    """It may hold more voxels, for a channel that skips the air has fewer. Like STIR, we do not
    resample it: κ follows the voxels' size, and one that lies elsewhere is a mistake."""
    indices = np.linalg.solve(kappa.grid.affine, grid.affine)[:3]
    first = np.rint(indices[:, 3]).astype(int)
    drift = np.abs(indices - np.c_[np.eye(3), first]) @ [*grid.shape, 1]
    if drift.max() > _SAME_VOXEL or min(first) < 0 or any(first + grid.shape > kappa.grid.shape):
        raise petmr.InputError(
            f"{label} does not lie on the voxels of its channel: it has {kappa.grid}, and the "
            f"channel {grid}. Give both one grid, and move or mirror neither alone."
        )
    if np.iscomplexobj(kappa.array) or kappa.array.min() < 0:
        raise petmr.InputError(f"{label} has negative or complex values. Give weights from 0 up.")
    return kappa.array[tuple(map(slice, first, first + grid.shape))]


class RelativeTerm:
    """The sums are taken in units of `intensity`, which keeps float32 in range."""

    def __init__(
        self,
        grid: petmr.Grid,
        intensity: float,
        beta: float,
        gamma: float,
        epsilon: float,
        kappa: Array | None = None,
    ) -> None:
        from ..kernels.relative import bordered

        neighbours = petmr.Neighbourhood(grid)
        self.beta, self.epsilon = beta, epsilon
        self._unit, self._gamma, self._offsets = intensity, gamma, neighbours.offsets
        self._weights = (grid.voxel_size_mm[2] / neighbours.distances_mm).astype(np.float32)
        self._kappa, self._bordered = kappa, None if kappa is None else bordered(kappa)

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
        terms = (self._bordered, self._offsets, self._weights * np.float32(factor), *scales)
        work = partial(relative.neighbour_sums, image, *terms, getattr(relative, wanted), sums)
        petmr.in_threads(work, len(image))
        if self._kappa is not None:
            sums *= self._kappa
        return sums[0] if len(sums) == 1 else sums[0] + 1j * sums[1]
