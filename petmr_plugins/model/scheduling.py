"""When PET and MR may be worked on at once, so that a solver need not know of threads."""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from ..base.arrays import Array
from ..base.threads import side_by_side
from ..maths.grid import Grid
from .priors import Images, Prior
from .solvers import Solver, State
from .study import Study

T = TypeVar("T")
_MOST_SPARE_BYTES = 2**29
"""At once, two channels hold their working images together. Larger ones take turns."""


def first_images(study: Study, start: State) -> dict[str, Array]:
    """Where a solver begins: the images of `start`, and the pilot of each channel that has none."""

    def first(name: str) -> Array:
        return start.images[name] if name in start.images else study.channels[name].pilot()

    return by_modality(first, study.channels)


def in_turn(
    study: Study, prior: Any, images: Images, update: Callable[[str, Images], Array]
) -> dict[str, Array]:
    """One round, in which each channel's image becomes ``update(name, images)``.

    A channel sees the new images of those before it in its own modality, and the other modality as
    the round found it. So PET and MR can be updated at once, if `prior` is `thread_safe`.
    """
    channels = study.channels
    most = max(working_bytes(prior, each.grid, each.modality) for each in channels.values())
    at_once = is_thread_safe(prior) and most <= _MOST_SPARE_BYTES
    seen = {each.modality: dict(images) for each in channels.values()}

    def turn(name: str) -> Array:
        own = seen[channels[name].modality]
        own[name] = update(name, own)
        if at_once and channels[name].modality == "pet":
            channels[name].misfit(own[name])  # the loop would project it with MR standing idle
        return own[name]

    warm_up(study)
    return by_modality(turn, channels, at_once=at_once)


def warm_up(study: Study) -> None:
    """A channel works out its figures on first use, which must not be while two threads have it."""
    by_modality(lambda name: study.channels[name].snr, study.channels)


def by_modality(
    work: Callable[[str], T], channels: Mapping[str, Any], *, at_once: bool = True
) -> dict[str, T]:
    """``work(name)`` for each of `channels`: those of PET in one task, and of MR in another."""

    def task(modality: str) -> dict[str, T]:
        return {name: work(name) for name, each in channels.items() if each.modality == modality}

    kinds = sorted({each.modality for each in channels.values()}, key="pet".__ne__)
    tasks = [partial(task, kind) for kind in kinds]
    done = ChainMap(*(side_by_side(tasks) if at_once else [each() for each in tasks]))
    return {name: done[name] for name in channels}


def is_thread_safe(plugin: Any) -> bool:
    """Only its own class can say so, for a subclass may have added state."""
    cls = vars(type(plugin)).get("__wrapped__", type(plugin))
    return "thread_safe" in vars(cls) and plugin.thread_safe


def working_bytes(plugin: Prior | Solver, grid: Grid, modality: str) -> float:
    return 4 * math.prod(grid.shape) * float(plugin.working_images(grid, modality))
