"""What the kernel is made of, in our terms or in STIR's."""

import math
from collections.abc import Collection
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .anatomy import MrPrior, mr_method
from .matrix import KernelMatrix

_Positive = Annotated[float, Field(ge=1e-4, le=1e6)]

# Both come from simulated heads; see docs/methods.md.
_USUAL_SIGMA = 0.11
_USUAL_DISTANCE_VOXELS = 2.0
_UNSUITED = (
    "kernel-em needs a PET channel, and an MR channel or a guide to build its kernel from. Add "
    "what is missing, as in [guides.mprage]; or for PET alone, set prior.hybrid = true."
)


class KernelEm(petmr.GuidedPrior):
    """x = K α,   K_jb ∝ exp(−E_jb / (2 strength)),   Σ_b K_jb = 1
    E_jb = d_jb² / σ_d² + Σ_k (v_j^k − v_b^k)² / σ_k² + [hybrid] (α_j − α_b)² / (σ_p α_j)²

    for each PET image x, over voxels j, their neighbours b at distance d, and guides v^k. There is
    no penalty: K, and stopping early, hold the noise back. MR channels are reconstructed first.

    Wang and Qi, IEEE Trans. Med. Imaging 34, 61 (2015); the hybrid form is that of Deidda et al.,
    Inverse Probl. 35, 044001 (2019). The settings from sigma_m on are those of STIR's KOSMAPOSL.
    """

    default_solver = "kernelised"
    needs_guide = False  # `check_names` decides, as the hybrid form needs none

    strength: petmr.PerChannel[_Positive] = 1.0
    """For PET it multiplies the square of every σ, and for MR it is that of mr_prior. Larger is
    smoother."""
    mr_prior: MrPrior = "mutual-quadratic"
    """The prior that reconstructs the MR channels, without PET."""
    hybrid: bool = False
    """If true, the coefficients shape the kernel too, which keeps more of what only PET shows."""
    neighbourhood: Literal[3, 5, 7, 9, 11] = 5
    """The width of the cube of neighbours, in voxels."""
    sigma_m: Annotated[petmr.PerChannel[_Positive] | None, petmr.StudyNames("images")] = None
    """Replaces the derived σ_k of each guide, as a multiple of its standard deviation."""
    sigma_dm: _Positive | None = None
    """Replaces the usual σ_d by one that counts once for each guide, in voxel edges along x."""
    sigma_p: _Positive = 2.0
    """σ_p of the hybrid form."""
    sigma_dp: _Positive | None = None
    """A further σ_d for the hybrid form, in voxel edges along x."""
    features: PositiveInt = 1
    """How many voxels are compared: j and b, and those that follow each in its cube. Above 1, as in
    STIR, the squares of sigma_m and sigma_p are halved."""

    def check_names(
        self,
        where: str,
        channels: Collection[str],
        guides: Collection[str],
        left_out: Collection[str],
    ) -> None:
        super().check_names(where, channels, guides, left_out)
        if len(channels) + len(guides) == 1 and self.guided_by == "auto" and not self.hybrid:
            raise petmr.InputError(_UNSUITED)

    def working_images(self, grid: petmr.Grid, modality: str) -> float:
        if modality == "mr":
            return sum(part.working_images(grid, modality) for part in mr_method(self.mr_prior))
        return 8 + 2 * self.hybrid

    def pet_channels(self, study: petmr.Study) -> list[str]:
        """Their names. There must be one, and each needs something to shape its kernel."""
        names = [name for name, channel in study.channels.items() if channel.modality == "pet"]
        if not names or not all(self.hybrid or self.sources(name, study) for name in names):
            raise petmr.InputError(_UNSUITED)
        return names

    def kernel(self, study: petmr.Study, mr_images: Images, name: str) -> KernelMatrix:
        """K of a PET channel, without the hybrid term."""
        channel, sources = study.channels[name], self.sources(name, study)
        widening, guides = self._widening(name), []
        for source in sources:
            guide = _guide(study, mr_images, source)
            sigma = widening * self._guide_sigma(source, guide, len(sources))
            guides.append(petmr.resample(guide, channel.grid, outside=np.nan).array / sigma)
        distance_mm = widening * self._distance_voxels(len(sources)) * channel.grid.voxel_size_mm[2]
        return KernelMatrix(
            channel.grid,
            channel.support,
            guides,
            width=self.neighbourhood,
            distance_mm=distance_mm,
            features=self.features,
        )

    def renewed(self, kernel: KernelMatrix, coefficients: Array, name: str) -> KernelMatrix:
        """The kernel for the next update. Only the hybrid one changes."""
        sigma = self._widening(name) * self._narrowing * self.sigma_p
        return kernel.hybridised(coefficients, sigma) if self.hybrid else kernel

    def _widening(self, name: str) -> float:
        return math.sqrt(petmr.for_channel(self.strength, name, 1.0))

    @property
    def _narrowing(self) -> float:
        return math.sqrt(0.5) if self.features > 1 else 1.0

    def _guide_sigma(self, name: str, guide: petmr.Image, guide_count: int) -> float:
        if given := petmr.for_channel(self.sigma_m, name, None):
            return given * self._narrowing * (float(guide.array.std(dtype=np.float64)) or 1.0)
        # A deviation depends on how much air the image holds, and its intensity does not. The root
        # makes the sum over guides and features a mean.
        return _USUAL_SIGMA * guide.intensity * math.sqrt(guide_count * self.features)

    def _distance_voxels(self, guide_count: int) -> float:
        precision = guide_count / self.sigma_dm**2 if self.sigma_dm else _USUAL_DISTANCE_VOXELS**-2
        if self.hybrid and self.sigma_dp:
            precision += self.sigma_dp**-2
        return precision**-0.5 if precision else math.inf


def _guide(study: petmr.Study, mr_images: Images, name: str) -> petmr.Image:
    """On its own grid. A PET channel guides through its pilot image."""
    if channel := study.channels.get(name):
        array = mr_images[name] if channel.modality == "mr" else channel.pilot()
        return petmr.Image(array, channel.grid).magnitude()
    return study.guides[name].magnitude()
