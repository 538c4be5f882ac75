"""``strength = "auto"``: reconstruct from a part of the data, and score on the rest."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.errors import InputError, located
from ...base.settings import OTHERS, for_channel
from ...model.priors import Prior
from ...model.result import Result
from ...model.solvers import Solver
from ...model.study import Study
from .search import lowest, next_trial
from .splitting import split

_WARM_TRIALS, _COLD_TRIALS = 5, 4
_CORRECTION = {"pet": 1.4, "mr": 2.0}
"""Held-out data is blind to errors where nothing was measured, so it asks for too weak a prior.
The best image needed this much more, on simulated heads."""
_MOST_PULL = 4.0
"""Below the default the curve is flat, as a short trial has no time to let the noise in. A best
trial there is trusted halfway, in its logarithm, but is raised by no more than this."""

Reconstruct = Callable[[Study, Prior, Solver], Result]


def choose_strengths(
    study: Study, prior: Prior, solver: Solver, reconstruct: Reconstruct
) -> tuple[Prior, dict[str, Any], list[str]]:
    """The prior with numbers in place of "auto", the record of that choice, and its cautions.

    All channels try their strengths in the same runs, and each is scored on its own data.
    """
    started, given = time.perf_counter(), dict(prior)["strength"]
    names = [name for name in study.channels if prior.chooses_strength(name)]
    kept, held = dict(study.channels), {}
    for name in names:
        with located(f"prior.strength is auto for channel '{name}'"):
            kept[name], held[name] = split(kept[name], np.random.default_rng(list(name.encode())))
    part, count = replace(study, channels=kept), _COLD_TRIALS
    if solver.inherits_stopping and solver.iterations > 1:  # else it is a recipe of fixed length
        solver = solver.model_copy(update={"iterations": solver.iterations // 2})
        first = reconstruct(part, with_strength(prior, given), solver)
        part, count = replace(part, initial=dict(first)), _WARM_TRIALS
    usual = type(prior).model_fields["strength"].default
    is_shared = not _accepts(prior, dict.fromkeys(names, usual))  # then it gets one curve
    groups = {OTHERS: names} if is_shared else {name: [name] for name in names}
    curves: dict[str, dict[float, float]] = {key: {} for key in groups}

    def configured(values: Mapping[str, float]) -> Prior:
        fixed = {name: for_channel(given, name, usual) for name in study.channels}
        return with_strength(prior, values[OTHERS] if is_shared else fixed | dict(values))

    for _ in range(count):
        trial = {key: _allowed_trial(prior, curve, usual) for key, curve in curves.items()}
        result = reconstruct(part, configured(trial), solver)
        for key, group in groups.items():
            curves[key][trial[key]] = sum(held[name].misfit(result[name].array) for name in group)
    chosen, cautions, record = {}, [], {}
    for key, curve in curves.items():
        strength, is_at_end = lowest(curve)
        factor = min(_CORRECTION[study.channels[name].modality] for name in groups[key])
        factor *= min(math.sqrt(max(1, usual / strength)), _MOST_PULL)
        corrected = (
            factor * strength if _accepts(prior, factor * strength) else max(strength, usual)
        )
        chosen[key] = float(f"{corrected:.3g}")
        tried = sorted(each for each in curve if math.isfinite(curve[each]))
        record[key] = {"chosen": chosen[key], "tried": tried, "misfits": [curve[s] for s in tried]}
        if is_at_end and strength in (min(curve), max(curve)):  # else the prior allows no more
            cautions.append(
                f"the best trial strength of {', '.join(groups[key])} was {strength:.3g}, at an "
                "end of those tried. A better one may lie beyond it; see the curve in the report."
            )
    seconds = round(time.perf_counter() - started, 3)
    return configured(chosen), {"curves": record, "seconds": seconds}, cautions


def _allowed_trial(prior: Prior, curve: dict[float, float], usual: float) -> float:
    """A strength that the prior refuses enters the curve as infinitely bad."""
    while not _accepts(prior, strength := next_trial(curve, usual)):
        curve[strength] = math.inf
    return strength


def with_strength(prior: Prior, strength: object) -> Prior:
    settings = {key: getattr(prior, key) for key in prior.model_fields_set}
    return type(prior).from_table(settings | {"strength": strength}, "prior")


def _accepts(prior: Prior, strength: object) -> bool:
    try:
        with_strength(prior, strength)
    except InputError:
        return False
    return True
