"""The alternating algorithm of the mutual-quadratic paper."""

from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import Annotated

from pydantic import Field, PositiveInt

import petmr_plugins as petmr


class ReweightedSolver(petmr.Solver):
    """For each channel in turn: fix the weights from the latest images, then take a few steps on

        misfit(x) + ½ Σ w_jb |x_j − x_b|²

    by De Pierro's MAP-EM for PET, and by conjugate gradients for MR. With fixed weights and one
    subset the objective never rises. With changing weights convergence is not guaranteed.
    Subsets, momentum and a preconditioner, none of which the paper has, save most of its rounds.
    PET and MR see each other as the round before left them.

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
        images, values = petmr.first_images(study, start), {}
        earlier = {n: images[n] for n, each in study.channels.items() if each.modality == "pet"}
        earlier = start.memory.get("earlier", earlier)

        def update(done: int, name: str, images: petmr.Images) -> petmr.Array:
            channel, x = study.channels[name], images[name]
            penalty = prior.penalty(study, images, name)
            if channel.modality == "mr":
                x = channel.step(x, penalty, self.mr_steps)
            else:
                for k in range(done, done + self.pet_passes):
                    weight = min(self.momentum, k / (k + 3))
                    ahead = channel.extrapolate(x, earlier[name], weight, self.subsets)
                    earlier[name], x = x, channel.step(ahead, penalty, subsets=self.subsets)
            values[name] = penalty.value(x)
            return x

        for done in count(start.memory.get("done", 0), self.pet_passes):
            images = petmr.in_turn(study, prior, images, partial(update, done))
            memory = {"earlier": earlier, "done": done + self.pet_passes}
            yield petmr.State(images, sum(values[name] for name in images), memory=memory)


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
