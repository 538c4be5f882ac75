"""The alternating algorithm of the mutual-quadratic paper."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from itertools import count
from threading import Lock
from typing import Annotated

from pydantic import Field, PositiveInt

import petmr_plugins as petmr

from .mutual import MutualQuadratic

_MOST_SPARE_BYTES = 2**29
"""Side by side, two channels hold their weights at once. Larger ones take turns."""


class ReweightedSolver(petmr.Solver):
    """For each channel in turn: fix the weights from the latest images, then take a few steps on

        misfit(x) + ½ Σ w_jb |x_j − x_b|²

    by De Pierro's MAP-EM for PET, and by conjugate gradients for MR. With fixed weights and one
    subset the objective never rises. With changing weights convergence is not guaranteed.
    Subsets, momentum and a preconditioner, none of which the paper has, save most of its rounds.
    PET and MR see each other as the round before left them, and so can run side by side.

    Mehranian et al., Magn. Reson. Med. 81, 2120 (2019), doi:10.1002/mrm.27521.
    """

    needs = petmr.Reweighted

    iterations: PositiveInt = 12
    """Rounds over all channels."""
    pet_passes: PositiveInt = 2
    """MAP-EM passes over the data of a PET channel, each round."""
    mr_steps: PositiveInt = 3
    """Conjugate-gradient steps for an MR channel, each round."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.8
    """The most that a PET pass carries on from the one before. Only used with several subsets."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Reweighted, start: petmr.State
    ) -> Iterator[petmr.State]:
        groups = _by_modality(study)
        petmr.side_by_side([partial(_measure, study, names) for names in groups])
        images = {name: channel.pilot() for name, channel in study.channels.items()}
        images.update(start.images)
        earlier = {n: images[n] for n, each in study.channels.items() if each.modality == "pet"}
        earlier = start.memory.get("earlier", earlier)
        is_small = _weight_bytes(study, prior) <= _MOST_SPARE_BYTES
        # The priors of others, subclasses too, need not be safe for threads.
        weighing = nullcontext() if type(prior).__module__ == MutualQuadratic.__module__ else Lock()

        def advance(names: list[str], seen: dict[str, petmr.Array], done: int) -> float:
            value = 0.0
            for name in names:
                channel = study.channels[name]
                with weighing:
                    penalty = prior.penalty(study, seen, name)
                if channel.modality == "mr":
                    images[name] = channel.step(images[name], penalty, self.mr_steps)
                for passes in range(done, done + self.pet_passes * (channel.modality == "pet")):
                    weight = min(self.momentum, passes / (passes + 3))
                    ahead = channel.extrapolate(images[name], earlier[name], weight, self.subsets)
                    earlier[name] = images[name]
                    images[name] = channel.step(ahead, penalty, subsets=self.subsets)
                seen[name] = images[name]
                value += penalty.value(images[name])
                del penalty  # the weights are large: hold one channel's at a time
                if is_small and channel.modality == "pet":
                    channel.misfit(images[name])  # the loop would project it with MR standing idle
            return value

        for done in count(start.memory.get("done", 0), self.pet_passes):
            tasks = [partial(advance, names, dict(images), done) for names in groups]
            values = petmr.side_by_side(tasks) if is_small else [task() for task in tasks]
            memory = {"earlier": earlier, "done": done + self.pet_passes}
            yield petmr.State(dict(images), sum(values), memory=memory)


class MapEmSolver(ReweightedSolver):
    """De Pierro's MAP-EM as it was published: no subsets and no momentum, with the weights renewed
    after each step. It is slow, but with a fixed objective that never rises. MR channels take
    conjugate-gradient steps.

    De Pierro, IEEE Trans. Med. Imaging 14, 132 (1995).
    """

    by_request = True

    iterations: PositiveInt = 100
    """Rounds over all channels."""
    pet_passes: PositiveInt = 1
    """MAP-EM steps for a PET channel, each round."""
    subsets: PositiveInt | None = 1
    """PET subsets."""
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The most that a PET pass carries on from the one before. Only used with several subsets."""


def _by_modality(study: petmr.Study) -> list[list[str]]:
    groups = ([n for n, c in study.channels.items() if c.modality == m] for m in ("pet", "mr"))
    return [names for names in groups if names]


def _measure(study: petmr.Study, names: list[str]) -> list[float]:
    """A channel works these out on first use, which must not be while another thread has it."""
    return [study.channels[name].snr for name in names]


def _weight_bytes(study: petmr.Study, prior: object) -> float:
    assert isinstance(prior, petmr.Prior)
    return max(
        4 * math.prod(each.grid.shape) * prior.working_images(each.grid, each.modality)
        for each in study.channels.values()
    )
