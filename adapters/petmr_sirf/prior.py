"""Our priors on SIRF images."""

from collections.abc import Mapping
from typing import Any, Self

import petmr_plugins as petmr
from petmr_plugins import Array

from .containers import filled, memory_of

_NEGLIGIBLE_STEP = 1e-9


class SirfPrior:
    """One channel's share of `prior`, with the methods of SIRF priors and CIL functions.

    Our priors scale themselves to the data, so they need the `study`. `channel` names the PET
    channel that the SIRF images belong to. The other channels are held at `images`, such as an
    earlier `Result`, or else at their pilot images. The value belongs beside the negative
    log-likelihood, as that of a SIRF prior does. A reweighted prior takes its weights from the
    image that it is given, and its gradient holds them fixed.
    """

    def __init__(
        self,
        prior: str | petmr.Prior,
        study: petmr.Study,
        channel: str = "pet",
        images: Mapping[str, petmr.Image] | None = None,
    ) -> None:
        if channel not in study.channels:
            cure = petmr.suggest(channel, study.channels)
            raise petmr.InputError(f"the study has no channel '{channel}'. {cure}")
        self._prior = petmr.get_prior(prior) if isinstance(prior, str) else prior
        self._prior.check_names("prior", study.channels, study.guides, study.source.left_out)
        if self._prior.chooses_strength(channel):
            raise petmr.InputError(
                'strength "auto" works in petmr.reconstruct alone. Run that, and give the strength '
                "that its record holds."
            )
        self._study, self._name, self._factor = study, channel, 1.0
        self._grid = study.channels[channel].grid
        self._voxel_mm = float(self._grid.voxel_size_mm[2])  # SIRF's unit, over ours
        given = images or {}
        self._others = {
            name: petmr.resample(given[name], other.grid).array if name in given else other.pilot()
            for name, other in study.channels.items()
            if name != channel
        }

    def set_up(self, image: Any) -> None:
        self._images(image)

    def set_penalisation_factor(self, value: float) -> Self:
        self._factor = float(value)
        return self

    def get_penalisation_factor(self) -> float:
        return self._factor

    def value(self, image: Any) -> float:
        images = self._images(image)
        if isinstance(self._prior, petmr.Differentiable | petmr.Proximal):
            return self._factor * self._prior.value(self._study, images)
        return self._factor * self._penalty(images, "value").value(images[self._name])

    def gradient(self, image: Any, out: Any = None) -> Any:
        images = self._images(image)
        if isinstance(self._prior, petmr.Differentiable):
            slope = self._prior.gradient(self._study, images)[self._name]
        else:
            slope = self._penalty(images, "gradient").gradient(images[self._name])
        return _filled(image, out, slope * (self._factor / self._voxel_mm))

    def proximal(self, image: Any, tau: float, out: Any = None) -> Any:
        """argmin_z  tau × value(z) + ‖z − image‖² / 2."""
        if not isinstance(self._prior, petmr.Proximal):
            raise self._lacks("proximal map")
        steps = {n: _NEGLIGIBLE_STEP / self._study.channels[n].curvature for n in self._others}
        steps[self._name] = float(tau) * self._factor / self._voxel_mm**2
        moved = self._prior.prox(self._study, self._images(image), steps)[self._name]
        return _filled(image, out, moved * self._voxel_mm)

    __call__ = get_value = value
    get_gradient = gradient

    def _images(self, image: Any) -> dict[str, Array]:
        array = memory_of(image)
        if array.shape != self._grid.shape:
            raise petmr.InputError(
                f"the image has shape {array.shape} but channel '{self._name}' has "
                f"{self._grid.shape}. Build the channel from this image's acquisition model."
            )
        return {**self._others, self._name: array / self._voxel_mm}

    def _penalty(self, images: petmr.Images, wanted: str) -> petmr.QuadraticPenalty:
        if not isinstance(self._prior, petmr.Reweighted):
            raise self._lacks(wanted)
        return self._prior.penalty(self._study, images, self._name)

    def _lacks(self, what: str) -> petmr.InputError:
        name = type(self._prior).__name__
        return petmr.InputError(f"prior {name} has no {what}. See what it has: petmr plugins NAME.")


def _filled(template: Any, out: Any, array: Array) -> Any:
    return filled(template.clone() if out is None else out, array)
