"""The quadratic prior."""

from typing import Literal

import petmr_plugins as petmr

from .tuning import Strength, smoothing_weight


class Quadratic(petmr.Prior):
    """R = Σ_c β_c / 2  Σ_j Σ_b  ξ_jb |x_j − x_b|² / (number of neighbours)

    over channels c, voxels j and their neighbours b, where ξ falls as 1 / distance. β_c is the
    strength times a weight derived from the channel's noise. Channels are not coupled.
    """

    default_solver = "reweighted"
    thread_safe = True

    strength: petmr.PerChannel[Strength] = 1.0
    """Multiplies the derived weight: one number, or one for each channel."""
    neighbourhood: Literal[3, 5] = 3
    """The width of the cube of neighbours, in voxels."""

    def working_images(self, grid: petmr.Grid, modality: str) -> float:
        return len(petmr.Neighbourhood(grid, self.neighbourhood).offsets)

    def penalty(
        self, study: petmr.Study, images: petmr.Images, name: str
    ) -> petmr.NeighbourPenalty:
        return self.term(study, name)

    def term(self, study: petmr.Study, name: str) -> petmr.NeighbourPenalty:
        channel = study.channels[name]
        neighbours = petmr.Neighbourhood(channel.grid, self.neighbourhood)
        beta = petmr.for_channel(self.strength, name, 1.0) * smoothing_weight(channel)
        # A pair appears twice in the sum, and each offset stands for two neighbours.
        by_offset = beta * neighbours.proximity / max(1, len(neighbours.offsets))
        return petmr.NeighbourPenalty(neighbours, neighbours.uniform_weights(by_offset))

    def value(self, study: petmr.Study, images: petmr.Images) -> float:
        return sum(self.penalty(study, images, name).value(x) for name, x in images.items())

    def gradient(self, study: petmr.Study, images: petmr.Images) -> petmr.Images:
        return {name: self.penalty(study, images, name).gradient(x) for name, x in images.items()}
