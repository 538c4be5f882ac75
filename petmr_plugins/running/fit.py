"""The check of each PET channel's model against its counts."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..acquisition.pet.causes import likely_cause
from ..acquisition.pet.misfit import misfit_of
from ..acquisition.pet.pooling import layout_of, pooling
from ..base.arrays import Array
from ..model.channel import Channel
from ..model.priors import Images
from ..model.result import Profile
from ..model.study import Study

_FURTHER_UPDATES = 60


class FitCheck:
    """Of the channels `whole`. `part` has them without their air, and the images are its own."""

    def __init__(self, whole: Mapping[str, Channel], part: Study) -> None:
        self._channels = part.channels
        self._pools = {
            name: pooling(channel, layout)
            for name, channel in whole.items()
            if (layout := layout_of(channel))
        }

    def warnings(self, images: Images) -> Iterator[str]:
        for name, pool in self._pools.items():
            channel = self._channels[name]
            for image in _ever_closer(channel, images[name]):
                if not (misfit := misfit_of(pool(image), _dispersion(channel))).worst:
                    break
            else:
                cause = likely_cause(misfit, channel.corrections)
                yield f"channel '{name}': the model does not fit the counts. {cause}"

    def profiles(self, images: Images) -> dict[str, list[Profile]]:
        return {name: pool(images[name]).profiles() for name, pool in self._pools.items()}


def _ever_closer(channel: Channel, image: Array) -> Iterator[Array]:
    """The solver's image costs no projection, but its misfit may be the solver's own."""
    yield image
    yield (pilot := channel.pilot())
    yield channel.step(pilot, count=-(-_FURTHER_UPDATES // channel.operator.default_subsets))


def _dispersion(channel: Channel) -> float:
    """Whole numbers are counts, or a multiple. Others may be resampled, which correlates them."""
    some = channel.data[len(channel.data) // 2]
    if some.max() < 2**62 and np.array_equal(some, some.round()):
        return float(np.gcd.reduce(some.astype(np.int64), axis=None) or 1)
    return 2 * channel.dispersion
