"""A solver for any prior that has a value and a gradient."""

from collections.abc import Iterator

from pydantic import PositiveInt

import petmr_plugins as petmr

_MOST_BACKTRACKS = 20
_ROUNDING = 1e-6


class LinearisedSolver(petmr.Solver):
    """Forward-backward splitting: for each channel in turn, a few data steps on

        misfit(x) + ⟨∇R(x₀), x − x₀⟩ + L ‖x − x₀‖² / 2.

    L is raised until that model lies above R, so no step size is asked for, and with one subset
    the objective never rises.
    """

    needs = petmr.Differentiable

    iterations: PositiveInt = 30
    """Rounds over all channels."""
    pet_passes: PositiveInt = 1
    """MAP-EM passes over the data of a PET channel, each round."""
    mr_steps: PositiveInt = 3
    """Conjugate-gradient steps for an MR channel, each round."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Differentiable, start: petmr.State
    ) -> Iterator[petmr.State]:
        images = {name: channel.pilot() for name, channel in study.channels.items()}
        images.update(start.images)
        bounds = {name: channel.curvature for name, channel in study.channels.items()}
        value = prior.value(study, images)
        while True:
            for name, channel in study.channels.items():
                old, slope = images[name], prior.gradient(study, images)[name]
                count = self.pet_passes if channel.modality == "pet" else self.mr_steps
                for _ in range(_MOST_BACKTRACKS):
                    bound = bounds[name]
                    model = petmr.ProximityPenalty(old - slope / bound, bound)
                    images[name] = channel.step(old, model, count, subsets=self.subsets)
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
            yield petmr.State(dict(images), value)
