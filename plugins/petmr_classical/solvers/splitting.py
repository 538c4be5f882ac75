"""A solver for priors that have a proximal map, or are a denoiser."""

from collections.abc import Iterator

import numpy as np
from pydantic import PositiveFloat

import petmr_plugins as petmr

from .stepping import SteppingSolver
from .steps import feasible_start


class SplittingSolver(SteppingSolver):
    """The alternating direction method of multipliers, with a few data steps for the first line:

        x ← argmin misfit(x) + ρ ‖x − z + u‖² / 2
        z ← prox(x + u; 1 / ρ),  or  denoise(x + u)
        u ← u + x − z

    ρ is `coupling` times the channel's curvature. The images yielded are x.
    """

    needs = (petmr.Proximal, petmr.Denoiser)

    coupling: petmr.PerChannel[PositiveFloat] = 1.0
    """How firmly the two halves are tied. With a denoiser, this is its strength."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Proximal | petmr.Denoiser, start: petmr.State
    ) -> Iterator[petmr.State]:
        x = feasible_start(study, start)
        u = {name: np.zeros_like(image) for name, image in x.items()} | dict(start.memory)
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
                x[name] = self._towards(channel, x[name], z[name] - u[name], rho[name])
            value = prior.value(study, x) if isinstance(prior, petmr.Proximal) else None
            yield petmr.State(dict(x), value, memory=u)
