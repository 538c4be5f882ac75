"""A solver for priors that have a proximal map, or are a denoiser."""

from collections.abc import Iterator

import numpy as np
from pydantic import PositiveFloat, PositiveInt

import petmr_plugins as petmr


class SplittingSolver(petmr.Solver):
    """The alternating direction method of multipliers, with a few data steps for the first line:

        x ← argmin misfit(x) + ρ ‖x − z + u‖² / 2
        z ← prox(x + u; 1 / ρ),  or  denoise(x + u)
        u ← u + x − z

    ρ is `coupling` times the channel's curvature. The images yielded are x.
    """

    needs = (petmr.Proximal, petmr.Denoiser)

    iterations: PositiveInt = 30
    """Rounds over all channels."""
    coupling: petmr.PerChannel[PositiveFloat] = 1.0
    """How firmly the two halves are tied. With a denoiser, this is its strength."""
    pet_passes: PositiveInt = 1
    """MAP-EM passes over the data of a PET channel, each round."""
    mr_steps: PositiveInt = 3
    """Conjugate-gradient steps for an MR channel, each round."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Proximal | petmr.Denoiser, start: petmr.State
    ) -> Iterator[petmr.State]:
        x = {name: channel.pilot() for name, channel in study.channels.items()}
        x.update(start.images)
        u = {name: np.zeros_like(image) for name, image in x.items()}
        rho = {
            name: petmr.for_channel(self.coupling, name, 1.0) * channel.curvature
            for name, channel in study.channels.items()
        }
        while True:
            shifted = {name: x[name] + u[name] for name in x}
            if isinstance(prior, petmr.Proximal):
                z = prior.prox(study, shifted, {name: 1 / rho[name] for name in x})
            else:
                z = prior.denoise(study, shifted)
            for name, channel in study.channels.items():
                u[name] = shifted[name] - z[name]
                pull = petmr.ProximityPenalty(z[name] - u[name], rho[name])
                count = self.pet_passes if channel.modality == "pet" else self.mr_steps
                x[name] = channel.step(x[name], pull, count, subsets=self.subsets)
            value = prior.value(study, x) if isinstance(prior, petmr.Proximal) else None
            yield petmr.State(dict(x), value)
