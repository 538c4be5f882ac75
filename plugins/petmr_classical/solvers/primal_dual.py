"""The primal-dual hybrid gradient method."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array

from .composition import composition_of
from .steps import feasible, first_images, gaussian_bound, sensitivity


class PrimalDualSolver(petmr.Solver):
    """For R(x) = min_w f(K v), with v = (x, w) and the extrapolated v̄ = 2 v − v_before:

        p ← prox of σ f* at p + σ K v̄
        v ← v − τ (Kᴴ p + the data's pull)

    PET data has a dual of its own, with a step for each bin and voxel from its operator's sums.
    MR data enters through its gradient. All steps come from the operators.

    Pock and Chambolle, ICCV 2011, 1762; Condat, J. Optim. Theory Appl. 158, 460 (2013).
    """

    needs = (petmr.Composite, petmr.Proximal)
    by_request = True

    iterations: PositiveInt = 200
    """Each is one pass over all data."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Composite | petmr.Proximal, start: petmr.State
    ) -> Iterator[petmr.State]:
        x = first_images(study, start)
        whole, sigma = composition_of(study, prior, x)
        transforms, auxiliaries = whole.transforms, whole.auxiliaries
        sigma, data_duals = start.memory.get("data", (sigma, {}))
        pulls, steps = {}, {}
        for name, channel in study.channels.items():
            pulls[name], bound = _data_term(channel, x[name], data_duals, name)
            bound = bound + (1 + (name in auxiliaries)) * sigma * petmr.squared_norm(
                transforms[name]
            )
            steps[name] = (1 / np.where(channel.support, bound, np.inf)).astype(np.float32)
        w = {name: np.zeros(each.input_shape, each.dtype) for name, each in auxiliaries.items()}
        w_steps = {
            name: 1 / (2 * sigma * petmr.squared_norm(each)) for name, each in auxiliaries.items()
        }

        def transformed(name: str) -> Array:
            field = transforms[name](x[name])
            return field + auxiliaries[name](w[name]) if name in w else field

        w, before = start.memory.get("primal", (w, dict(x)))
        fields = {name: transformed(name) for name in x}
        duals = {name: np.zeros_like(field) for name, field in fields.items()}  # p / σ
        earlier, duals = start.memory.get("dual", (fields, duals))
        while True:
            moved = {name: duals[name] + 2 * fields[name] - earlier[name] for name in x}
            shrunk = whole.prox(moved, 1 / sigma)
            for name, channel in study.channels.items():
                duals[name] = moved[name] - shrunk[name]
                slope = pulls[name](x[name], before[name]) + sigma * transforms[name].H(duals[name])
                before[name], x[name] = x[name], feasible(channel, x[name] - steps[name] * slope)
                if name in w:
                    w[name] -= w_steps[name] * sigma * auxiliaries[name].H(duals[name])
            earlier, fields = fields, {name: transformed(name) for name in x}
            memory = {"data": (sigma, data_duals), "primal": (w, before), "dual": (earlier, duals)}
            yield petmr.State(dict(x), whole.value(fields), memory=memory)


def _data_term(
    channel: petmr.Channel, first: Array, duals: dict[str, Array], name: str
) -> tuple[Callable[[Array, Array], Array], Array | float]:
    """The data's pull at an image and the one before it, and its share of 1 / τ. PET keeps its
    dual in `duals`."""
    if not isinstance(channel.noise, petmr.Poisson):
        return lambda image, _: channel.gradient(image), gaussian_bound(channel)
    operator, counts, background = channel.operator, channel.data, channel.noise.background
    lengths = operator(channel.support * np.float32(channel.intensity))
    sigma = 1 / np.maximum(lengths, lengths.max() * np.float32(1e-6))
    dual = 1 - counts / np.maximum(operator(first) + background, 1 / sigma / 100)
    dual = duals.setdefault(name, dual.astype(np.float32))

    def pull(image: Array, before: Array) -> Array:
        moved = dual + sigma * (operator(2 * image - before) + background)
        dual[...] = (moved + 1 - np.sqrt((moved - 1) ** 2 + 4 * sigma * counts)) / 2
        return operator.H(dual)

    return pull, sensitivity(channel) / channel.intensity
