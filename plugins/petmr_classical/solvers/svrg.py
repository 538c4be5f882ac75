"""Preconditioned stochastic variance-reduced gradient descent."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array

from .steps import feasible_start, sensitivity, typical

_USUAL_SUBSETS, _LEAST_VIEWS = 25, 4
_SNAPSHOT_EVERY = 2
_MOMENTUM = (0.5, 0.87)
"""The least, and the most; within those, it remembers about a third of a pass."""
_RISE = 1e-5
_PRIOR_WEIGHT = 1.5
_MR_MOMENTUM = 0.6


class SvrgSolver(petmr.Solver):
    """For PET, over n subsets i in random order, with a snapshot x̃ every second pass:

        x ← max(0, x − P (n (∇L_i(x) − ∇L_i(x̃)) + ∇L(x̃) + ∇R(x)) + momentum × last move)
        1 / P = sensitivity / x + 1.5 × the diagonal of the prior's Hessian

    Unlike ordered subsets it converges to the minimiser. If the objective has risen at a snapshot,
    it goes back and takes shorter steps. An MR channel has no subsets: it takes
    conjugate-gradient steps around the prior's gradient, with the same diagonal.

    The recipe that won PETRIC (Ehrhardt, Kereta and Schramm, arXiv:2506.04976), with momentum in
    place of its long first steps.
    """

    needs = petmr.Differentiable
    by_request = True

    iterations: PositiveInt = 10
    """Passes over the subsets. With the snapshots, each is one and a half passes over the data."""
    subsets: PositiveInt | None = None
    """PET subsets. By default about 25."""
    mr_steps: PositiveInt = 3
    """Conjugate-gradient steps for an MR channel, each iteration."""
    seed: NonNegativeInt = 0
    """Of the order of the subsets."""

    def working_images(self, grid: petmr.Grid, modality: str) -> float:
        return min(self.subsets or _USUAL_SUBSETS / 2, _USUAL_SUBSETS) if modality == "pet" else 0

    def iterate(
        self, study: petmr.Study, prior: petmr.Differentiable, start: petmr.State
    ) -> Iterator[petmr.State]:
        images, streams, memory = feasible_start(study, start), {}, dict(start.memory)
        for name, channel in study.channels.items():
            share = _Share(study, prior, images, name)
            term = prior.term(study, name) if isinstance(prior, petmr.Separable) else share
            updates = self._pet if channel.modality == "pet" else self._mr
            streams[name] = updates(channel, term, images[name], memory.setdefault(name, {}))
        for done in count(1):
            for name, stream in streams.items():
                images[name] = next(stream)
            kept = {} if done % _SNAPSHOT_EVERY else memory  # a snapshot is too large to keep
            yield petmr.State(dict(images), prior.value(study, images), memory=kept)

    def _pet(
        self, channel: petmr.Channel, term: petmr.SmoothPenalty, x: Array, memory: dict[str, Any]
    ) -> Iterator[Array]:
        from ..kernels.descent import stepped

        parts = channel.split(self.subsets or _usual_subsets(channel.operator.views))
        seen, rng = sensitivity(channel), np.random.default_rng(self.seed)
        step, momentum = 1.0, float(np.clip(1 - 2.7 / len(parts), *_MOMENTUM))
        move, best = np.zeros(x.shape, np.float32), (np.inf, x)
        if memory:
            step, momentum, move, best, rng.bit_generator.state = memory["kept"]
        while True:
            objective = sum(part.misfit(x) for part in parts) + term.value(x)
            # Beside another prior's moving channels, a rise would say nothing of this one's steps.
            if not isinstance(term, _Share) and not objective <= best[0] * (1 + _RISE):
                x, move, step, momentum = best[1], np.zeros_like(move), 0.8 * step, momentum**3
            else:
                best = (objective, x)
            snapshot = [part.gradient(x) for part in parts]
            total = reduce(np.add, snapshot)
            for _ in range(_SNAPSHOT_EVERY):
                level = typical(channel, x)
                metric = seen / level + _PRIOR_WEIGHT * term.hessian_diagonal(level)
                scaling = step / np.where(channel.support, metric, np.inf)
                for index in rng.permutation(len(parts)):
                    slopes = (parts[index].gradient(x), snapshot[index], total, term.gradient(x))
                    x = stepped(len(parts), momentum, *slopes, scaling, x, move=move)
                memory["kept"] = (step, momentum, move, best, rng.bit_generator.state)
                yield x

    def _mr(
        self, channel: petmr.Channel, term: petmr.SmoothPenalty, x: Array, memory: dict[str, Any]
    ) -> Iterator[Array]:
        earlier, first = memory.get("kept", (x, 0))
        for done in count(first):
            ahead = x + min(_MR_MOMENTUM, done / (done + 3)) * (x - earlier)
            # Twice the diagonal bounds the Hessian of a sum over pairs.
            metric = 2 * term.hessian_diagonal(ahead) + np.float32(1e-6 * channel.curvature)
            pull = petmr.ProximityPenalty(ahead - term.gradient(ahead) / metric, metric)
            earlier, x = x, channel.step(ahead, pull, self.mr_steps)
            memory["kept"] = (earlier, done + 1)
            yield x


def _usual_subsets(views: int) -> int:
    counts = range(1, max(1, min(_USUAL_SUBSETS + 3, views // _LEAST_VIEWS)) + 1)
    equal = max(count for count in counts if views % count == 0)
    return equal if 2 * equal > counts[-1] else counts[-1]


@dataclass(frozen=True)
class _Share:
    """One channel's share of any smooth prior, at the other channels' latest `images`."""

    study: petmr.Study
    prior: petmr.Differentiable
    images: dict[str, Array]
    name: str

    def value(self, image: Array) -> float:
        return self.prior.value(self.study, self.images | {self.name: image})

    def gradient(self, image: Array) -> Array:
        return self.prior.gradient(self.study, self.images | {self.name: image})[self.name]

    def hessian_diagonal(self, image: Array) -> Array:
        """One number for all voxels: the curvature along random signs, where the image is flat."""
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), image.shape)
        level = self.study.channels[self.name].intensity
        flat = np.full_like(image, level)
        change = self.gradient(flat + level / 100 * signs) - self.gradient(flat)
        curvature = abs(petmr.inner(signs, change)) / signs.size * 100 / level
        return np.full(image.shape, curvature, np.float32)
