"""The alternating algorithm of the mutual-quadratic paper."""

from collections.abc import Iterator

from pydantic import PositiveInt

import petmr_plugins as petmr


class ReweightedSolver(petmr.Solver):
    """For each channel in turn: fix the weights from the latest images, then take a few steps on

        misfit(x) + ½ Σ w_jb |x_j − x_b|²

    by De Pierro's MAP-EM for PET, and by conjugate gradients for MR. With fixed weights and one
    subset the objective never rises. With changing weights convergence is not guaranteed.

    Mehranian et al., Magn. Reson. Med. 81, 2120 (2019), doi:10.1002/mrm.27521.
    """

    needs = petmr.Reweighted

    iterations: PositiveInt = 16
    """Rounds over all channels."""
    pet_passes: PositiveInt = 2
    """MAP-EM passes over the data of a PET channel, each round."""
    mr_steps: PositiveInt = 4
    """Conjugate-gradient steps for an MR channel, each round."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Reweighted, start: petmr.State
    ) -> Iterator[petmr.State]:
        images = {name: channel.pilot() for name, channel in study.channels.items()}
        images.update(start.images)
        while True:
            value = 0.0
            for name, channel in study.channels.items():
                penalty = prior.penalty(study, images, name)
                count = self.pet_passes if channel.modality == "pet" else self.mr_steps
                images[name] = channel.step(images[name], penalty, count, subsets=self.subsets)
                value += penalty.value(images[name])
                del penalty  # the weights are large: hold one channel's at a time
            yield petmr.State(dict(images), value)
