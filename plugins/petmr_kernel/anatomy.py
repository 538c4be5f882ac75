"""The MR channels, which are finished before PET begins: a kernel must stand still under EM."""

from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import Literal

import petmr_plugins as petmr
from petmr_plugins import Array, Images

MrPrior = Literal["mutual-quadratic", "tv", "none"]


def mr_method(
    name: MrPrior, strength: Mapping[str, float] | float = 1.0
) -> tuple[petmr.Prior, petmr.Solver]:
    prior = petmr.get_prior(name, {} if name == "none" else {"strength": strength})
    assert prior.default_solver is not None
    return prior, petmr.get_solver(prior.default_solver).adapted_to(prior)


def reconstruct_mr(
    study: petmr.Study, prior: petmr.Prior, solver: petmr.Solver, initial: Images
) -> dict[str, Array]:
    """An image for each MR channel."""
    images: dict[str, Array] = {}
    for part in _mr_studies(study):
        start = petmr.State({name: initial[name] for name in part.channels if name in initial})
        states = islice(solver.iterate(part, prior, start), solver.iterations)
        images |= deque(states, maxlen=1).pop().images
    return images


def _mr_studies(study: petmr.Study) -> list[petmr.Study]:
    """Usually one. A study must hang together, and without PET the stations of a body may not."""
    waiting = {name: each for name, each in study.channels.items() if each.modality == "mr"}
    parts = []
    while waiting:
        overlaps = next(iter(waiting.values())).grid.overlaps
        channels = {
            name: waiting.pop(name) for name in list(waiting) if overlaps(waiting[name].grid)
        }
        guides = {name: each for name, each in study.guides.items() if overlaps(each.grid)}
        parts.append(petmr.Study(channels, guides))
    return parts
