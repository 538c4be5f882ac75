"""The checks of a solver, on installed priors that fit it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from ...base.arrays import Array, inner
from ...maths.operators.blur import GaussianBlur
from ...model.channel import Channel
from ...model.priors import Differentiable, Images, Prior, Proximal
from ...model.solvers import Solver, State
from ...model.study import Study
from ...plugins.lookup import default_solver, get_solver, name_of
from ...plugins.registry import registry
from ...running.checkpoints import packed, unpacked
from ...running.guards import Referee
from .findings import Checks, Fault, Skip
from .manners import check_repeatable, check_unchanged, copies, distance
from .samples import rough_images

_FEW, _SOME = 4, 12
_PLAIN_PRIORS = ("quadratic", "tv")


class Proximity(Prior):
    """A pull towards smoothed pilot images. Unlike that of TV, its proximal map is exact."""

    def value(self, study: Study, images: Images) -> float:
        gaps = {name: image - _centre(study.channels[name]) for name, image in images.items()}
        return sum(study.channels[n].curvature * inner(gap, gap) / 2 for n, gap in gaps.items())

    def prox(self, study: Study, images: Images, steps: Mapping[str, float]) -> Images:
        pulls = {name: steps[name] * each.curvature for name, each in study.channels.items()}
        return {n: (images[n] + k * _centre(study.channels[n])) / (1 + k) for n, k in pulls.items()}


def _centre(channel: Channel) -> Array:
    return GaussianBlur(channel.grid, 2 * channel.grid.voxel_size_mm).smooth(channel.pilot())


def solver_checks(solver: Solver, study: Study) -> Checks:
    for prior in _priors_for(solver):
        method, x = (study, prior, solver.adapted_to(prior)), rough_images(study)
        last = partial(_last_images, *method, 2)
        checks = {
            "it yields sound states": partial(_check_states, *method),
            "it leaves its inputs alone": partial(check_unchanged, "iterate()", last, x, study),
            "it is repeatable": partial(check_repeatable, "iterate()", last, x),
            "it lowers the objective": partial(check_descent, *method),
            "it stays near a minimum": partial(_check_minimum, *method),
            "it resumes where it stopped": partial(_check_memory, *method),
        }
        for title, check in checks.items():
            yield f"with {name_of('prior', prior)}, {title}", check


def _priors_for(solver: Solver) -> list[Prior]:
    """One for each capability that it takes: a plain one, or else one that names this solver."""
    name, needs = name_of("solver", solver), getattr(solver, "needs", None)
    if needs is None:
        raise Fault("it has no `needs`. Name a capability, as in needs = petmr.Differentiable")
    ranked = sorted(
        (entry.name not in _PLAIN_PRIORS, cls.default_solver != name, entry.name, cls)
        for entry, cls in registry().classes("prior")
        if not any(field.is_required() for field in cls.model_fields.values())
    )
    chosen = [
        Proximity
        if need is Proximal
        else next((c for *_, c in ranked if issubclass(c, need)), None)
        for need in (needs if isinstance(needs, tuple) else (needs,))
    ]
    if not any(chosen):
        raise Skip("no installed prior fits it")
    return [cls() for cls in dict.fromkeys(chosen) if cls]


def _states(
    study: Study, prior: Prior, solver: Solver, start: State, count: int
) -> Iterator[State]:
    referee = Referee(study, prior, solver)
    if not isinstance(states := solver.iterate(study, prior, start), Iterable):
        raise Fault("iterate() must yield its states, and not return one")
    for number, state in enumerate(islice(states, count), start=1):
        if fault := referee.fault(state):
            raise Fault(f"iteration {number} gave {fault}")
        yield state


def _last_images(study: Study, prior: Prior, solver: Solver, count: int, first: Images) -> Images:
    states = list(_states(study, prior, solver, State(first), count))
    if not states:
        raise Fault("iterate() yielded no state")
    return states[-1].images


def _check_states(study: Study, prior: Prior, solver: Solver) -> None:
    seen = [(s.images, copies(s.images)) for s in _states(study, prior, solver, State({}), _FEW)]
    if any(distance(*pair) for pair in seen):
        raise Fault(
            "a later iteration changed the images of a state that it had yielded. Yield a new "
            "dict, and never change its arrays in place"
        )


def _objective(study: Study, prior: Prior, images: Images) -> float:
    has_value = isinstance(prior, Differentiable | Proximal)
    penalty = prior.value(study, copies(images)) if has_value else 0  # type: ignore[attr-defined]
    penalty = penalty if math.isfinite(penalty) else 0  # splitting meets a constraint only at last
    return penalty + sum(each.misfit(images[name]) for name, each in study.channels.items())


def check_descent(study: Study, prior: Prior, solver: Solver) -> None:
    first = {name: image / 2 for name, image in rough_images(study).items()}
    last = _last_images(study, prior, solver.adapted_to(prior), _FEW, copies(first))
    before, after = (_objective(study, prior, images) for images in (first, last))
    if not after < before:
        raise Fault(
            f"from a poor start, {_FEW} iterations took the objective from {before:.5g} to "
            f"{after:.5g}. Check the sign and the length of the step"
        )


def _check_minimum(study: Study, prior: Prior, solver: Solver) -> None:
    """A solver that leaves the prior out still descends from a poor start, but fails this."""
    if not isinstance(prior, Differentiable | Proximal):
        raise Skip("that prior has no value")
    usual = get_solver(default_solver(type(prior)))
    best = _last_images(study, prior, usual, _SOME, {})
    later = _last_images(study, prior, solver, _SOME, copies(best))
    pilots = {name: channel.pilot() for name, channel in study.channels.items()}
    least, after, plain = (_objective(study, prior, each) for each in (best, later, pilots))
    if after - least > (plain - least) / 2:
        raise Fault(
            f"started near the minimum, it raised the objective from {least:.5g} to {after:.5g}; "
            f"images without a prior have {plain:.5g}. Check how the prior enters the step"
        )


def _check_memory(study: Study, prior: Prior, solver: Solver) -> None:
    stored: list[State] = []
    for state in _states(study, prior, solver, State({}), _FEW):
        arrays: list[Array] = []
        try:
            tree = packed(state.memory, arrays)
        except TypeError as error:
            raise Fault(str(error)) from None
        memory: Any = unpacked(tree, copies({str(n): each for n, each in enumerate(arrays)}))
        stored.append(replace(state, images=copies(state.images), memory=memory))
    stops = [number for number, state in enumerate(stored[:-1], start=1) if state.memory][:2]
    if not stops:
        raise Skip("its states have no memory, so --resume starts it again")
    *_, resumed = _states(study, prior, solver, stored[stops[-1] - 1], len(stored) - stops[-1])
    if (gap := distance(resumed.images, stored[-1].images)) > 1e-4:
        raise Fault(
            f"resumed after iteration {stops[-1]}, it ended {gap:.2g} away from an unbroken run. "
            "Put all that it carries between iterations into State.memory, and read start.memory"
        )
