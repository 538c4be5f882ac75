"""The alternating direction method of multipliers."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import count

import numpy as np
from pydantic import PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array, TransformPenalty

from .composition import composition_of, fields_of, zero_auxiliaries
from .stepping import SteppingSolver
from .steps import feasible_start

_RELAXATION = 1.5
_AUXILIARY_STEPS = 2
_MOMENTUM = 0.6


class AdmmSolver(SteppingSolver):
    """For R(x) = min_w f(D x + B w), with a few inner steps for each of the first two lines:

        x ← argmin misfit(x) + ρ ‖D x + B w − z + u‖² / 2
        w ← argmin ‖D x + B w − z + u‖²
        z ← prox(D x + B w + u; 1 / ρ)
        u ← u + D x + B w − z

    The last two are over-relaxed, and ρ comes from the first images. PET subsets, which bring
    momentum with them, make it fast but not exact.

    Boyd et al., Found. Trends Mach. Learn. 3, 1 (2011).
    """

    needs = (petmr.Composite, petmr.Proximal)
    by_request = True

    iterations: PositiveInt = 16
    """Rounds over all channels."""
    pet_passes: PositiveInt = 2
    """MAP-EM passes over the data of a PET channel, each round."""
    mr_steps: PositiveInt = 2
    """Conjugate-gradient steps for an MR channel, each round."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Composite | petmr.Proximal, start: petmr.State
    ) -> Iterator[petmr.State]:
        x = feasible_start(study, start)
        whole, rho = composition_of(study, prior, x)
        bounds = {name: petmr.squared_norm(each) for name, each in whole.transforms.items()}
        w, fields = zero_auxiliaries(whole), fields_of(whole, x, {})
        kept = start.memory.get("kept", (rho, w, fields, deepcopy(fields), dict(x), 0))
        rho, w, fields, shifted, earlier, first = kept  # fields is D x + B w, and shifted z + u
        for done in count(first, self.pet_passes):
            z = whole.prox(shifted, 1 / rho)
            for name, channel in study.channels.items():
                transform, before = whole.transforms[name], x[name]
                residual = fields[name] + shifted[name] - 2 * z[name]
                tie = TransformPenalty(transform, bounds[name], rho, residual, before)
                earlier[name], x[name] = self._data_steps(channel, tie, earlier[name], before, done)
                change = transform(x[name] - before)
                if name in w:
                    change += _fit(whole.auxiliaries[name], residual + change, w[name])
                fields[name] += change
                shifted[name] += _RELAXATION * (fields[name] - z[name])
            del z, residual, change  # or the next round would hold them twice
            kept = (rho, w, fields, shifted, earlier, done + self.pet_passes)
            yield petmr.State(dict(x), whole.value(fields), memory={"kept": kept})

    def _data_steps(
        self, channel: petmr.Channel, tie: TransformPenalty, earlier: Array, x: Array, done: int
    ) -> tuple[Array, Array]:
        """The image from which PET's momentum carries on, and the new one."""
        if channel.modality == "mr":
            return earlier, channel.step(x, tie, self.mr_steps)
        for passes in range(done, done + self.pet_passes):
            momentum = min(_MOMENTUM, passes / (passes + 3))
            ahead = channel.extrapolate(x, earlier, momentum, self.subsets)
            earlier, x = x, channel.step(ahead, tie, subsets=self.subsets)
        return earlier, x


def _fit(operator: petmr.LinearOperator, residual: Array, w: Array) -> Array:
    """Conjugate-gradient steps on ‖residual + B Δw‖², added to `w`. Returns B Δw."""
    change, direction, energy = np.zeros_like(residual), np.zeros_like(w), 1.0
    for _ in range(_AUXILIARY_STEPS):
        slope = operator.H(residual)
        energy, previous = petmr.inner(slope, slope), energy
        direction = energy / previous * direction - slope
        moved = operator(direction)
        if (curvature := petmr.inner(moved, moved)) == 0:
            break
        w += energy / curvature * direction
        moved *= energy / curvature
        change += moved
        residual += moved
    return change
