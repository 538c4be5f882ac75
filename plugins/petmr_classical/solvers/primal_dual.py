"""The primal-dual hybrid gradient method."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array

from .composition import composition_of, fields_of, zero_auxiliaries
from .steps import feasible, feasible_start, gaussian_bound, sensitivity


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
        x = feasible_start(study, start)
        whole, sigma = composition_of(study, prior, x)
        transforms, auxiliaries = whole.transforms, whole.auxiliaries
        sigma, data_duals = start.memory.get("data", (sigma, {}))
        pulls = {n: _data_pull(c, x[n], data_duals, n) for n, c in study.channels.items()}
        tau = {n: _image_step(c, whole, n, sigma) for n, c in study.channels.items()}
        tau_w = {name: 1 / (2 * sigma * petmr.squared_norm(op)) for name, op in auxiliaries.items()}
        w, before = start.memory.get("primal", (zero_auxiliaries(whole), dict(x)))
        fields = fields_of(whole, x, w)
        duals = {name: np.zeros_like(field) for name, field in fields.items()}  # p / σ
        earlier, duals = start.memory.get("dual", (fields, duals))
        while True:
            moved = {name: duals[name] + 2 * fields[name] - earlier[name] for name in x}
            shrunk = whole.prox(moved, 1 / sigma)
            for name, channel in study.channels.items():
                duals[name] = moved[name] - shrunk[name]
                slope = pulls[name](x[name], before[name]) + sigma * transforms[name].H(duals[name])
                before[name], x[name] = x[name], feasible(channel, x[name] - tau[name] * slope)
                if name in w:
                    w[name] -= tau_w[name] * sigma * auxiliaries[name].H(duals[name])
            earlier, fields = fields, fields_of(whole, x, w)
            memory = {"data": (sigma, data_duals), "primal": (w, before), "dual": (earlier, duals)}
            yield petmr.State(dict(x), whole.value(fields), memory=memory)


def _image_step(channel: petmr.Channel, whole: petmr.Composition, name: str, sigma: float) -> Array:
    """τ. Its inverse has a share from the data, and one from the prior."""
    is_pet = channel.modality == "pet"
    data = sensitivity(channel) / channel.intensity if is_pet else gaussian_bound(channel)
    prior = (1 + (name in whole.auxiliaries)) * sigma * petmr.squared_norm(whole.transforms[name])
    return (1 / np.where(channel.support, data + prior, np.inf)).astype(np.float32)


def _data_pull(
    channel: petmr.Channel, first: Array, duals: dict[str, Array], name: str
) -> Callable[[Array, Array], Array]:
    """A function of an image and the one before it. PET keeps its dual in `duals`."""
    if not isinstance(channel.noise, petmr.Poisson):
        return lambda image, _: channel.gradient(image)
    operator, counts, background = channel.operator, channel.data, channel.noise.background
    lengths = operator(channel.support * np.float32(channel.intensity))
    sigma = 1 / np.maximum(lengths, lengths.max() * np.float32(1e-6))
    dual = 1 - counts / np.maximum(operator(first) + background, 1 / sigma / 100)
    dual = duals.setdefault(name, dual.astype(np.float32))

    def pull(image: Array, before: Array) -> Array:
        moved = dual + sigma * (operator(2 * image - before) + background)
        dual[...] = (moved + 1 - np.sqrt((moved - 1) ** 2 + 4 * sigma * counts)) / 2
        return operator.H(dual)

    return pull
