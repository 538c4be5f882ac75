"""What the general solvers share: a few data steps on one channel, around a centre."""

from pydantic import PositiveInt

import petmr_plugins as petmr


class SteppingSolver(petmr.Solver):
    iterations: PositiveInt = 30
    """Rounds over all channels."""
    pet_passes: PositiveInt = 1
    """MAP-EM passes over the data of a PET channel, each round."""
    mr_steps: PositiveInt = 3
    """Conjugate-gradient steps for an MR channel, each round."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""

    def _towards(
        self, channel: petmr.Channel, image: petmr.Array, centre: petmr.Array, weight: float
    ) -> petmr.Array:
        """`image`, moved towards argmin misfit(x) + weight ‖x − centre‖² / 2."""
        count = self.pet_passes if channel.modality == "pet" else self.mr_steps
        pull = petmr.ProximityPenalty(centre, weight)
        return channel.step(image, pull, count, subsets=self.subsets)
