"""A complete plugin: an edge-preserving prior, in its own package."""

from collections.abc import Iterator

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

import petmr_plugins as petmr


class Huber(petmr.Prior):
    """Smooths small differences between neighbours, and spares large ones."""

    strength: petmr.PerChannel[NonNegativeFloat] = 5.0
    """Multiplies a weight derived from each channel's noise."""
    edge: PositiveFloat = 0.08
    """Differences above this fraction of the channel's intensity count as edges."""

    def value(self, study: petmr.Study, images: petmr.Images) -> float:
        terms = self._terms(study, images)
        return sum(float(np.sum(scale * (root - 1), dtype=float)) for *_, scale, root in terms)

    def gradient(self, study: petmr.Study, images: petmr.Images) -> petmr.Images:
        slopes = {name: np.zeros_like(image) for name, image in images.items()}
        for name, axis, pull, _, root in self._terms(study, images):
            slopes[name] -= np.diff(pull / root, axis=axis, prepend=0, append=0)
        return slopes

    def _terms(self, study: petmr.Study, images: petmr.Images) -> Iterator[tuple]:
        """R = Σ β δ² (√(1 + |step / δ|²) − 1), over the steps along each axis."""
        for name, channel in study.channels.items():
            beta = petmr.for_channel(self.strength, name, 5.0) * channel.prior_weight
            delta = self.edge * channel.intensity
            for axis in range(3):
                step = np.diff(images[name], axis=axis)
                yield name, axis, beta * step, beta * delta**2, np.hypot(1, abs(step) / delta)


@petmr.hookimpl
def petmr_priors() -> list[petmr.Plugin]:
    return [petmr.Plugin("huber", Huber)]
