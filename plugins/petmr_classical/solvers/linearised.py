"""A solver for any prior that has a value and a gradient."""

from collections.abc import Iterator

import petmr_plugins as petmr

from .stepping import SteppingSolver
from .steps import feasible_start

_MOST_BACKTRACKS = 20
_ROUNDING = 1e-6


class LinearisedSolver(SteppingSolver):
    """Forward-backward splitting: for each channel in turn, a few data steps on

        misfit(x) + ⟨∇R(x₀), x − x₀⟩ + L ‖x − x₀‖² / 2.

    L is raised until that model lies above R, so no step size is asked for, and with one subset
    the objective never rises.
    """

    needs = petmr.Differentiable

    def iterate(
        self, study: petmr.Study, prior: petmr.Differentiable, start: petmr.State
    ) -> Iterator[petmr.State]:
        images = feasible_start(study, start)
        bounds = {name: channel.curvature for name, channel in study.channels.items()}
        bounds.update(start.memory)
        value = prior.value(study, images)
        while True:
            for name, channel in study.channels.items():
                old, slope = images[name], prior.gradient(study, images)[name]
                for _ in range(_MOST_BACKTRACKS):
                    bound = bounds[name]
                    images[name] = self._towards(channel, old, old - slope / bound, bound)
                    move, reached = images[name] - old, prior.value(study, images)
                    promised = value + petmr.inner(move, slope + bound / 2 * move)
                    if not reached > promised + _ROUNDING * abs(value):
                        break
                    bounds[name] *= 3
                else:
                    raise petmr.PetmrError(
                        f"no step on channel '{name}' behaves as the prior's gradient promises. "
                        "Check that its gradient is the derivative of its value."
                    )
                value = reached
                bounds[name] *= 0.9
            yield petmr.State(dict(images), value, memory=bounds)
