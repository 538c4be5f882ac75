"""The fast iterative shrinkage-thresholding algorithm."""

import math
from collections.abc import Iterator

from pydantic import PositiveInt

import petmr_plugins as petmr

from .steps import feasible, first_images, gradients, metrics

_MOST_BACKTRACKS = 40
_ROUNDING = 1e-6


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
        self, study: petmr.Study, prior: petmr.Differentiable | petmr.Proximal, start: petmr.State
    ) -> Iterator[petmr.State]:
        channels, smooth = (
            study.channels,
            prior if isinstance(prior, petmr.Differentiable) else None,
        )
        x = y = first_images(study, start)
        metric = metrics(study, smooth, x)
        if smooth is None:
            for name in channels:
                metric[name] = metric[name][abs(x[name]) >= abs(x[name]).mean()].mean()
        y, metric, bound, t = start.memory.get("kept", (y, metric, 1.0, 1.0))
        while True:
            value, slopes = gradients(study, smooth, y)
            for _ in range(_MOST_BACKTRACKS):
                new: petmr.Images = {n: y[n] - slopes[n] / (bound * metric[n]) for n in y}
                if not isinstance(prior, petmr.Differentiable):
                    new = prior.prox(study, new, {n: 1 / (bound * float(metric[n])) for n in y})
                new = {name: feasible(channel, new[name]) for name, channel in channels.items()}
                moves = {name: new[name] - y[name] for name in y}
                promised = value + sum(
                    petmr.inner(d, slopes[n] + bound / 2 * metric[n] * d) for n, d in moves.items()
                )
                penalty = prior.value(study, new)
                reached = sum(c.misfit(new[n]) for n, c in channels.items()) + (
                    penalty if smooth else 0
                )
                if reached <= promised + _ROUNDING * abs(value):
                    break
                bound *= 2
            else:
                raise petmr.PetmrError(
                    "no step behaves as the gradient promises. Check that the prior's gradient is "
                    "the derivative of its value."
                )
            if sum(petmr.inner(metric[n] * d, new[n] - x[n]) for n, d in moves.items()) < 0:
                t = 1.0
            t, earlier = (1 + math.sqrt(1 + 4 * t**2)) / 2, t
            y = {
                n: feasible(c, new[n] + (earlier - 1) / t * (new[n] - x[n]))
                for n, c in channels.items()
            }
            x = dict(new)
            yield petmr.State(x, penalty, memory={"kept": (y, metric, bound, t)})
