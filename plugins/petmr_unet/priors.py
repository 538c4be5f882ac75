"""The learned priors."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, ClassVar
from weakref import WeakKeyDictionary

from pydantic import Field

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .models import DenoiserModel, FbsemModel, JointModel

_WEIGHTS = Path(__file__).with_name("weights")
_Strength = petmr.PerChannel[Annotated[float, Field(ge=0, le=1e3)]]
_separate: WeakKeyDictionary[petmr.Channel, Array] = WeakKeyDictionary()


class _NetworkPrior(petmr.LearnedPrior, petmr.GuidedPrior):
    default_solver: ClassVar[str | None] = "unrolled"
    needs_guide = False

    def trained_modules(self) -> int:
        return getattr(self.stored().model, "modules", 1)


class _PetPrior(_NetworkPrior):
    minds_phase = False

    guided: bool = True
    """If false, PET alone goes in, even where the study has MR."""

    def sources(self, name: str, study: petmr.Study) -> list[str]:
        if petmr.for_channel(self.guided_by, name, "auto") != "auto":
            return super().sources(name, study)
        images: dict[str, petmr.Image | petmr.Channel] = {**study.guides, **study.channels}
        return [other for other, image in images.items() if image.modality != "pet"]

    def _guides(self, study: petmr.Study) -> dict[str, petmr.Image | None]:
        """For each PET channel."""
        need, guides = self.stored().model.guide, {}
        for name in (name for name, each in study.channels.items() if each.modality == "pet"):
            source = self.one_source(name, self.sources(name, study))
            source = source if self.guided and need != "never" else None
            if source is None and need == "always":
                raise petmr.InputError(
                    f"these weights need an MR image to guide '{name}'. Add a guide or an MR "
                    "channel, with prior.guided = true, or use other weights."
                )
            guides[name] = study.guides.get(source or "")
            if channel := study.channels.get(source or ""):
                guides[name] = petmr.Image(_without_prior(channel), channel.grid)
        if not guides:
            raise petmr.InputError(
                "this prior is for PET, and no PET channel runs. Choose another."
            )
        return guides

    @staticmethod
    def _mr_images(study: petmr.Study) -> dict[str, Array]:
        return {n: _without_prior(c) for n, c in study.channels.items() if c.modality == "mr"}


class FbsemNet(_PetPrior):
    """Each module takes one subset of the PET data, and all share their weights:

        x_reg = relu(x + CNN(x, guide))
        x_em  = x / s · Aᵀ (y / (A x + b))
        x     = argmax  x_em log x − x − δ (x − x_reg)² / 2,   δ = 1 / (γ s),   with γ learned

    MR channels get CG-SENSE, as without a prior, and the first one is the guide if there is no
    fixed one.

    Mehranian and Reader, IEEE TRPMS (2020), doi:10.1109/TRPMS.2020.3004408.
    """

    model = FbsemModel
    shipped = _WEIGHTS / "fbsem-net.safetensors"

    strength: _Strength = 1.0
    """Multiplies the learned δ. 0 gives OSEM."""

    def unroll(self, study: petmr.Study, first: Images) -> Iterator[Images]:
        network, fixed = self.network(), self._mr_images(study)
        streams = {
            name: network.reconstruct(
                study.channels[name],
                guide,
                first.get(name),
                petmr.for_channel(self.strength, name, 1.0),
            )
            for name, guide in self._guides(study).items()
        }
        while True:
            yield fixed | {name: next(images) for name, images in streams.items()}


class UnetDenoiser(_PetPrior):
    """x ← relu(x + UNet(x, guide)), once, after OSEM. With the solver splitting it is a
    plug-and-play prior. MR channels get CG-SENSE, as without a prior, and the first one is the
    guide if there is no fixed one.

    The baseline of Mehranian and Reader, IEEE TRPMS (2020), doi:10.1109/TRPMS.2020.3004408.
    """

    model = DenoiserModel
    shipped = _WEIGHTS / "unet-denoiser.safetensors"

    strength: petmr.PerChannel[Annotated[float, Field(ge=0, le=1)]] = 1.0
    """The share of the network's change that is made."""

    def denoise(self, study: petmr.Study, images: Images) -> Images:
        return self._cleaned(self.network(), study, images)

    def unroll(self, study: petmr.Study, first: Images) -> Iterator[Images]:
        yield self._cleaned(self.network(), study, first)

    def _cleaned(self, network: Any, study: petmr.Study, images: Images) -> Images:
        return self._mr_images(study) | {
            name: network.clean(
                study.channels[name],
                guide,
                images.get(name),
                petmr.for_channel(self.strength, name, 1.0),
            )
            for name, guide in self._guides(study).items()
        }


class JointUnet(_NetworkPrior):
    """Each module updates PET as fbsem-net does, and MR by Landweber's step, with one U-Net:

        (x_reg, u_reg) = UNet(x, Re u, Im u)
        u ← u − α P Aᴴ (A u − y) + u_reg,   with α learned

    Each channel stays on its own grid, and the U-Net sees its partner resampled to that.

    Corda-D'Incan et al., IEEE TRPMS 7, 742 (2023), doi:10.1109/TRPMS.2023.3283786.
    """

    model = JointModel
    shipped = _WEIGHTS / "joint-unet.safetensors"

    strength: _Strength = 1.0
    """Multiplies the learned regularisation. 0 gives OSEM and Landweber's iteration."""
    guided_by: petmr.PerChannel[str | tuple[str, ...]] = "auto"
    """Each channel's one partner: a channel of the other modality, or a guide that shows it.
    "auto" is the first such channel, or else the first such guide; one that does not name its
    modality is taken for MR."""

    def unroll(self, study: petmr.Study, first: Images) -> Iterator[Images]:
        partners = {name: self._partner(name, study) for name in study.channels}
        strengths = {name: petmr.for_channel(self.strength, name, 1.0) for name in study.channels}
        return self.network().reconstruct(study, partners, first, strengths)

    def _partner(self, name: str, study: petmr.Study) -> str | None:
        variant, modality = self.stored().model.variant, study.channels[name].modality
        if variant == "independent":
            return None
        guides = [other for other, guide in study.guides.items() if guide.modality != modality]
        channels = [other for other, each in study.channels.items() if each.modality != modality]
        able = guides if variant == "guided" else channels + guides
        is_auto = petmr.for_channel(self.guided_by, name, "auto") == "auto"
        # A guide that does not name its modality is taken for MR, unless it is asked for.
        likely = [n for n in able if modality == "pet" or n in channels or study.guides[n].modality]
        partner = self.one_source(name, likely if is_auto else self.sources(name, study))
        if partner not in able and (partner or variant == "guided"):
            kind = "guide" if variant == "guided" else "channel or guide"
            raise petmr.InputError(
                f"these weights pair '{name}' with a {kind} of the other modality. Add one, and "
                f"name it in prior.guided_by.{name}."
            )
        return partner


def _without_prior(channel: petmr.Channel) -> Array:
    if channel not in _separate:
        solver, study = petmr.get_solver("separate"), petmr.Study({"alone": channel})
        states = solver.iterate(study, petmr.get_prior("none"), petmr.State({}))
        *_, last = islice(states, solver.iterations)
        _separate[channel] = last.images["alone"]
    return _separate[channel]
