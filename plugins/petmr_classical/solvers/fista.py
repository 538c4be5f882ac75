"""The fast iterative shrinkage-thresholding algorithm."""

import math
from collections.abc import Iterator

from pydantic import PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Images

from .steps import feasible, feasible_start, gradients, metrics

_MOST_BACKTRACKS = 40
_ROUNDING = 1e-6

_Prior = petmr.Differentiable | petmr.Proximal


class FistaSolver(petmr.Solver):
    """x ← prox(y − ∇F(y) / (L M)),   y ← x + (t − 1) / t′ (x − x_before)

    F is the data terms, with the prior if that is smooth. The metric M comes from the operators;
    for a proximal map it is one number a channel, which is slow for PET. L rises until the step is
    safe, and the momentum restarts when it points uphill. After a proximal map the image is clipped
    to what is feasible, which is exact only where that changes nothing.

    Beck and Teboulle, SIAM J. Imaging Sci. 2, 183 (2009); O'Donoghue and Candès, 2015.
    """

    needs = (petmr.Differentiable, petmr.Proximal)
    by_request = True

    iterations: PositiveInt = 100
    """Each is about one and a half passes over all data."""

    def iterate(
        self, study: petmr.Study, prior: _Prior, start: petmr.State
    ) -> Iterator[petmr.State]:
        x = y = feasible_start(study, start)
        y, metric, bound, t = start.memory.get("kept") or (y, _metric(study, prior, x), 1.0, 1.0)
        while True:
            before, (x, penalty, bound) = x, _safe_step(study, prior, y, metric, bound)
            if sum(petmr.inner(metric[n] * (x[n] - y[n]), x[n] - before[n]) for n in x) < 0:
                t = 1.0
            t, earlier = (1 + math.sqrt(1 + 4 * t**2)) / 2, t
            ahead = {n: x[n] + (earlier - 1) / t * (x[n] - before[n]) for n in x}
            y = {name: feasible(channel, ahead[name]) for name, channel in study.channels.items()}
            yield petmr.State(x, penalty, memory={"kept": (y, metric, bound, t)})


def _metric(study: petmr.Study, prior: _Prior, x: Images) -> Images:
    if isinstance(prior, petmr.Differentiable):
        return metrics(study, prior, x)
    return {n: m[abs(x[n]) >= abs(x[n]).mean()].mean() for n, m in metrics(study, None, x).items()}


def _safe_step(
    study: petmr.Study, prior: _Prior, y: Images, metric: Images, bound: float
) -> tuple[dict[str, petmr.Array], float, float]:
    """The next images, their penalty, and the L under which F's model lay above F there."""
    smooth = prior if isinstance(prior, petmr.Differentiable) else None
    value, slopes = gradients(study, smooth, y)
    for _ in range(_MOST_BACKTRACKS):
        moved: Images = {n: y[n] - slopes[n] / (bound * metric[n]) for n in y}
        if not isinstance(prior, petmr.Differentiable):
            moved = prior.prox(study, moved, {n: 1 / (bound * float(metric[n])) for n in y})
        x = {name: feasible(channel, moved[name]) for name, channel in study.channels.items()}
        moves = {name: x[name] - y[name] for name in y}
        rises = (petmr.inner(d, slopes[n] + bound / 2 * metric[n] * d) for n, d in moves.items())
        penalty = prior.value(study, x)
        misfit = sum(channel.misfit(x[name]) for name, channel in study.channels.items())
        if misfit + (penalty if smooth else 0) <= value + sum(rises) + _ROUNDING * abs(value):
            return x, penalty, bound
        bound *= 2
    raise petmr.PetmrError(
        "no step behaves as the gradient promises. Check that the prior's gradient is the "
        "derivative of its value."
    )
