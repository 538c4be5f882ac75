"""The data's half of an EM update."""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

USUAL_COUNT = 9
"""The number of updates sets the noise, so a scanner with more views must not get more subsets."""


class Subset:
    """Some views of a PET channel, with projector A, counts y and background r."""

    def __init__(self, part: petmr.Channel, least_mean: float) -> None:
        if not isinstance(part.noise, petmr.Poisson):
            raise petmr.InputError("kernel-em needs Poisson noise in PET. Choose another prior.")
        self._projector, self._counts = part.operator, part.data
        self._background, self._least_mean = part.noise.background, least_mean
        self.sensitivity = part.operator.H(np.ones_like(part.data))
        """Aᵀ 1."""

    def back_projected_ratios(self, image: Array) -> Array:
        """Aᵀ (y / (A image + r))."""
        means = np.maximum(self._projector(image) + self._background, self._least_mean)
        return self._projector.H(np.divide(self._counts, means, out=means))


def ordered_subsets(channel: petmr.Channel, count: int | None) -> list[Subset]:
    # Counts in a bin that the image cannot reach would otherwise divide by zero.
    least_mean = 1e-9 * float(channel.data.mean(dtype=np.float64))
    parts = channel.split(count or min(USUAL_COUNT, channel.operator.default_subsets))
    return [Subset(part, least_mean) for part in parts]
