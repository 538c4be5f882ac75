"""The support prior in its general form, and as its thesis has it."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field, field_validator

import petmr_plugins as petmr

from .transforms import FILTER_BANKS

_Share = Annotated[float, Field(ge=0, le=1)]


class SupportPrior(petmr.GuidedPrior):
    """What both forms share. Only MR channels are penalised."""

    guiding = ("pet", "mr")

    guided_by: petmr.PerChannel[str | tuple[str, ...]] = "auto"
    """Whose detail gives a channel's support: names of channels and guides, "guides", "self",
    "all", or "auto": the fixed guides if there are any, and else all other channels."""
    fraction: _Share
    weight: _Share | None
    p: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The exponent. Below 1 large coefficients cost less, and the problem is not convex."""

    @property
    def domain(self) -> str:
        return "haar"

    @property
    def is_isotropic(self) -> bool:
        return False

    def check_names(
        self,
        where: str,
        channels: Collection[str],
        guides: Collection[str],
        left_out: Collection[str],
    ) -> None:
        if not self.fraction:
            return petmr.Prior.check_names(self, where, channels, guides, left_out)
        if len(channels) == 1 and not guides and self.guided_by == "auto":
            raise petmr.InputError(
                "this prior needs an MR channel, and another image to take a support from. Add a "
                f"channel or a guide; or for MR alone, set {where}.fraction = 0."
            )
        return super().check_names(where, channels, guides, left_out)


class Support(SupportPrior):
    """R = Σ_c λ_c Σ_j w_j φ(|Ψ u|_j),   u = image / intensity,   φ(t) = ε/p ((1 + t/ε)^p − 1)

    over the MR channels c; for p = 1, φ(t) = t. The support is where Ψ of other images is largest,
    and w is lower there. By default the support is graded, and each grade's weight is measured on
    the MR image itself, so a support that does not fit is ignored. PET is not penalised.

    After Barbosa Silva, MSc thesis, University of Brasília, 196A/2025.
    """

    default_solver = "shrinkage"

    strength: petmr.PerChannel[Annotated[float, Field(ge=1e-6, le=1e6)]] = 1.0
    """Multiplies the derived λ: one number, or one for each MR channel."""
    fraction: _Share = 0.9
    """The share of the coefficients that is in the support. 0 gives plain compressed sensing."""
    weight: _Share | None = None
    """One fixed weight on the support, against 1 off it, in place of the measured ones."""
    transform: str = "haar"
    """Ψ: "haar" (its detail filters, undecimated), "differences", or an orthogonal wavelet of
    PyWavelets, such as "db2"."""
    isotropic: bool = True
    """Whether the filters' outputs at one voxel count as one vector, or each on its own."""

    @field_validator("transform")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if (name := name.lower()) not in FILTER_BANKS:
            import pywt

            wavelets = [each for kind in ("db", "sym", "coif") for each in pywt.wavelist(kind)]
            if name not in wavelets:
                raise ValueError(
                    f"there is no transform '{name}'. Choose haar, differences, or a db, sym or "
                    "coif wavelet, such as db2"
                )
        return name

    @property
    def domain(self) -> str:
        return self.transform

    @property
    def is_isotropic(self) -> bool:
        return self.isotropic


class Prefiltered(SupportPrior):
    """min Σ_j w_j φ(|v_j|) for each Haar-filtered image v on its own, which must fit its equally
    filtered k-space exactly. w is lower on the support: the largest values of the equally filtered
    PET image. φ is that of the prior support. It needs one coil, and samples on the grid.

    Barbosa Silva, MSc thesis, University of Brasília, 196A/2025.
    """

    default_solver = "spectral"

    fraction: _Share = 0.1
    """The share of each filtered image that is in the support. 0 gives plain compressed sensing."""
    weight: _Share = 0.6
    """The weight on the support, against 1 off it."""
