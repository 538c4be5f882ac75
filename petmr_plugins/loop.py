"""The one loop that runs every solver."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from types import MappingProxyType

import numpy as np

from .arrays import Array, inner, shape_text
from .errors import InputError, PetmrError, PetmrWarning, suggest, warn
from .image import Image
from .memory import Demand, check_memory
from .plugins.lookup import name_of
from .plugins.registry import registry
from .priors import Images, Prior
from .provenance import run_record
from .resampling import resample
from .result import Progress, Result
from .solvers import Solver, State
from .studies.method import choose_method
from .studies.study import Study
from .threads import limit_libraries
from .tuning.strength import choose_strengths


def reconstruct(
    study: Study,
    prior: str | Prior | None = None,
    solver: str | Solver | None = None,
    *,
    initial: Mapping[str, Image] | None = None,
    observers: Iterable[Callable[[State, Progress], object]] = (),
) -> Result:
    """Reconstruct all channels of `study` together.

    `prior` and `solver` are names or configured objects. By default they are those of the study
    file, or else ``mutual-quadratic`` and the prior's own solver. `initial` gives first images, on
    any grid, for some or all channels. Each of `observers` is called after every iteration.
    """
    if not isinstance(study, Study):
        raise InputError(f"{study!r} is not a Study. Read a study file with load_study first.")
    prior, solver = choose_method(study.source, prior, solver, study.channels, study.guides)
    limit_libraries()
    check_memory({name: Demand.of(each) for name, each in study.channels.items()}, (prior, solver))
    culprit = f"prior '{name_of('prior', prior)}' with solver '{name_of('solver', solver)}'"
    initial = {**study.initial, **(initial or {})}
    previous = _first_images(study, initial)
    cautions, choice = list(prior.cautions(study)), None
    if any(map(prior.chooses_strength, study.channels)):
        trial = replace(study, initial=initial)
        prior, choice, notes = choose_strengths(trial, prior, solver, _quietly)
        cautions += notes
    for caution in cautions:
        warn(caution)
    observers = [*observers, _plugin_observer(study)]
    history: list[Progress] = []
    started = time.perf_counter()
    for raw in islice(solver.iterate(study, prior, State(previous)), solver.iterations):
        where = f"{culprit}, at iteration {len(history) + 1},"
        generated = raw.generated and _checked(study, raw.generated, where)
        state = State(_checked(study, raw.images, where), raw.penalty, generated=generated)
        change = {name: _change(new, previous.get(name)) for name, new in state.images.items()}
        misfit = {
            name: history[-1].misfit[name]
            if history and change[name] == 0
            else channel.misfit(state.images[name])
            for name, channel in study.channels.items()
        }
        penalty = None if raw.penalty is None else float(raw.penalty)
        seconds = time.perf_counter() - started
        history.append(Progress(len(history) + 1, seconds, misfit, change, penalty))
        for observer in observers:
            observer(state, history[-1])
        previous = state.images
        if max(change.values()) < solver.tolerance:
            break
    if not history:
        raise PetmrError(f"{culprit} yielded no state. Report this to the solver's author.")
    record = run_record(study, prior, solver, history, initial)
    record["warnings"] += cautions
    record["automatic_strength"] = choice
    return Result(
        _placed(study, previous),
        tuple(history),
        record,
        guides=study.guides,
        mu_maps=study.source.mu_maps,
        generated=_placed(study, generated),
    )


def _quietly(study: Study, prior: Prior, solver: Solver) -> Result:
    """A trial on a part of the data. The real run gives the warnings that count."""
    with warnings.catch_warnings(action="ignore", category=PetmrWarning):
        return reconstruct(study, prior, solver)


def _placed(study: Study, arrays: Images) -> dict[str, Image]:
    return {
        name: Image(arrays[name].copy(), channel.grid, channel.unit, modality=channel.modality)
        for name, channel in study.channels.items()
        if name in arrays
    }


def _first_images(study: Study, initial: Mapping[str, Image]) -> Images:
    images = {}
    for name, image in initial.items():
        if name not in study.channels:
            raise InputError(f"initial: no channel is '{name}'. {suggest(name, study.channels)}")
        channel = study.channels[name]
        if not (np.isfinite(image.array).all() and image.grid.overlaps(channel.grid)):
            raise InputError(f"initial: '{name}' must be finite, and must overlap its channel.")
        image = image.magnitude() if channel.modality == "pet" else image
        images[name] = resample(image, channel.grid).array.astype(channel.operator.dtype)
    return images


def _checked(study: Study, images: Images, where: str) -> Images:
    """Read-only copies of a solver's images, once they are known to be sound."""
    checked = {}
    for name, channel in study.channels.items():
        shape = np.shape(images.get(name, 0))
        if shape != channel.grid.shape:
            raise PetmrError(
                f"{where} gave {shape_text(shape) or 'no image'} for channel '{name}', whose grid "
                f"is {shape_text(channel.grid.shape)}. Report this to the plugin's author."
            )
        if not np.isfinite(images[name]).all():
            raise PetmrError(
                f"{where} gave NaN or infinite values in channel '{name}'. Try a lower strength, "
                "or report this to the plugin's author."
            )
        checked[name] = np.array(images[name], channel.operator.dtype)
        checked[name].flags.writeable = False
    return MappingProxyType(checked)


def _change(new: Array, old: Array | None) -> float:
    if old is None:
        return 1.0
    scale = 1 / (float(np.abs(new).max()) or 1)  # squares of extreme units leave float32's range
    difference, size = new - old, new * scale
    difference *= scale
    return math.sqrt(inner(difference, difference) / (inner(size, size) or 1.0))


def _plugin_observer(study: Study) -> Callable[[State, Progress], None]:
    """Calls each ``petmr_iteration`` hook; one that fails is dropped, and the run goes on."""
    hooks = registry().observers()

    def observe(state: State, progress: Progress) -> None:
        arguments = {"study": study, "state": state, "progress": progress}
        for hook, package in list(hooks):
            try:
                hook.function(*(arguments[name] for name in hook.argnames))
            except Exception as error:
                hooks.remove((hook, package))
                warn(f"the observer of package {package} failed and was dropped ({error!r}).")

    return observe
