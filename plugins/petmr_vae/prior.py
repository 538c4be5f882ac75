"""The prior that holds a variational autoencoder."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

import petmr_plugins as petmr

from .model import VaeModel


class Vae(petmr.LearnedPrior, petmr.GuidedPrior):
    """(PET, |MR|) = G(z): one decoder draws both images from one latent code. Its output is brought
    to each channel's intensity, and for MR to the current image's smooth phase. The solver's
    `constraint` says how closely the images keep to it.

    Gautier et al., Phys. Med. Biol. 69, 245019 (2024), doi:10.1088/1361-6560/ad9133.
    """

    default_solver = "latent"
    needs_guide = False
    model = VaeModel
    shipped = Path(__file__).with_name("weights") / "vae.safetensors"

    strength: petmr.PerChannel[Annotated[float, Field(ge=0, le=1e3)]] = 1.0
    """Multiplies the variance of the noise that the encoder is told to remove. Beyond the range
    of its training it has no further effect, so 0 is not "no prior"; solver.firmness = 0 is."""
    guided_by: petmr.PerChannel[str | tuple[str, ...]] = "auto"
    """The one MR image that shares each PET channel's code: a channel, a guide, "self" for none, or
    "auto": the first MR channel, or else the first guide that is not PET."""
    views: Annotated[int, Field(ge=1, le=12)] = 3
    """Codes of which the mean is drawn: of turned and shifted planes, and in a volume of axial,
    coronal and sagittal ones in turn. A global code has one."""
    guide_noise: Annotated[float, Field(ge=0.01, le=1)] = 0.05
    """The noise of a guide, as a share of its intensity. A larger one trusts the guide less."""

    def generator(self, study: petmr.Study) -> petmr.Generator:
        from .networks.generator import VaeGenerator

        pet = [name for name, each in study.channels.items() if each.modality == "pet"]
        named = self.guided_by if isinstance(self.guided_by, dict) else {}
        if self.guided_by != "auto" and (not pet or named.keys() & study.channels.keys() - {*pet}):
            raise petmr.InputError(
                "prior.guided_by chooses a partner for PET channels alone. Leave it out for MR."
            )
        partners = {name: self._partner(name, study) for name in pet}
        strengths = {name: petmr.for_channel(self.strength, name, 1.0) for name in study.channels}
        network = self.network()
        return VaeGenerator(network, study, partners, strengths, self.guide_noise, self.views)

    def _partner(self, name: str, study: petmr.Study) -> str | None:
        images: dict[str, petmr.Image | petmr.Channel] = {**study.channels, **study.guides}
        able = [other for other, image in images.items() if image.modality != "pet"]
        if petmr.for_channel(self.guided_by, name, "auto") == "auto":
            return next(iter(able), None)
        asked = [other for other in self.sources(name, study) if other != name]
        if len(asked) > 1 or not set(asked) <= set(able):
            raise petmr.InputError(
                f"prior.guided_by gives '{name}' {', '.join(asked)}, but its code is shared with "
                f"one MR image. Name one of: {', '.join([*able, 'self'])}."
            )
        return next(iter(asked), None)
