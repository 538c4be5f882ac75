"""The one loop that runs every solver."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from ..base.arrays import Array, inner
from ..base.blame import blamed, failure_text
from ..base.errors import InputError, PetmrError, PetmrWarning, suggest, warn
from ..maths.image import Image
from ..maths.resampling import resample
from ..model.data.dose import excess_notes
from ..model.priors import Images, Prior
from ..model.result import Interrupted, Progress, Result
from ..model.solvers import Solver, State
from ..model.study import Study, as_solved
from ..plugins.registry import registry
from ..studyfile.memory import Demand, check_memory
from ..studyfile.method import Method
from .checkpoints import Checkpoint, Position
from .cropping import with_air, without_air
from .fit import FitCheck
from .guards import Referee, guarded
from .identity import array_checksums, identity_of
from .provenance import run_plan, run_record
from .tuning.strength import choose_strengths, with_strength
from .turning import quick_phases, turn, with_phases, without_phases

Observer = Callable[[State, Progress], object]


def check_fits(study: Study, *methods: Method) -> None:
    """For a study that was not read for these methods."""
    channels = without_air(study).channels
    check_memory({name: Demand.of(each) for name, each in channels.items()}, *methods)


def solve(
    study: Study,
    method: Method,
    observers: Iterable[Observer] = (),
    checkpoint: Path | None = None,
    initial: Mapping[str, Image] | None = None,
    *,
    checks_fit: bool = True,
    records_misfit: bool = True,
) -> Result:
    """The step *solve*: `reconstruct`, for a method that is known to suit the study.

    Without `records_misfit` the history has zeros for it, which saves a projection an iteration.
    """
    run = _Run(study, method, initial or {}, checkpoint, checks_fit, records_misfit)
    try:
        run.prepare()
        run.solve([*observers, _plugin_observer(study)])
    except KeyboardInterrupt:
        if not run.position.history:
            raise KeyboardInterrupt from None  # a trial's images are not this run's
        raise Interrupted(run.result()) from None
    except PetmrError as error:
        if error.__cause__:
            run.referee.check_operators()
        raise
    return run.result()


class _Run:
    def __init__(
        self,
        study: Study,
        method: Method,
        initial: Mapping[str, Image],
        checkpoint: Path | None,
        checks_fit: bool,
        records_misfit: bool,
    ) -> None:
        self._whole, (self._prior, self._solver, self._inputs) = study, method
        self._phases = quick_phases(study) if self._prior.minds_phase else {}
        self._original = part = without_phases(without_air(study), self._phases)
        self._study = replace(part, initial={**study.initial, **initial})
        undone = {name: phase.conj() for name, phase in self._phases.items()}
        self._first = turn(_first_images(self._study), undone)
        self.referee = Referee(part, *method[:2])
        self.position, self._checkpoint = Position(), None
        self._checked = study.channels if checks_fit else {}
        self._records_misfit = records_misfit
        self._misfits: list[str] | None = None
        with blamed(self._culprit):
            self._plan = run_plan(replace(study, initial=self._study.initial), method)
        if checkpoint is not None:
            identity = identity_of(self._plan) | array_checksums(study, initial)
            self._checkpoint = Checkpoint(checkpoint, part, identity)
            self.position = self._checkpoint.load()

    def prepare(self) -> None:
        """Settle the strengths, and give the warnings."""
        with blamed(self._culprit):
            cautions = self._prior.cautions(self._original)
            self._cautions = [cautions] if isinstance(cautions, str) else list(cautions)
        if self._plan["automatic_channels"] and not self.position.tuning:
            turned = {n: x for n, x in self._first.items() if n in self._phases}
            initial = {**self._study.initial, **_placed(self._study, turned)}
            study = as_solved(replace(self._study, initial=initial))
            tuned, choice, notes = choose_strengths(study, self._prior, self._solver, self._trial)
            strength = dict(tuned)["strength"]
            self.position.tuning = {"strength": strength, "choice": choice, "notes": notes}
        if tuning := self.position.tuning:
            self._prior = with_strength(self._prior, tuning["strength"])
            self._cautions += tuning["notes"]
        for caution in self._cautions:
            warn(caution)
        if self._checkpoint and not self.position.history:
            self._checkpoint.save(self.position)

    def solve(self, observers: Sequence[Observer]) -> None:
        if self.position.is_finished:
            return
        start, done = self.position.state or State(self._first), self.position.history
        started = time.perf_counter() - (done[-1].seconds if done else 0)
        with blamed(self._culprit):
            states = iter(self._solver.iterate(self._original, guarded(self._prior), start))
        states = islice(states, self._solver.iterations - len(done))
        while not self.position.is_finished:
            with blamed(self._culprit):
                if (raw := next(states, StopIteration)) is StopIteration:
                    break
                state = self.referee.checked(raw, len(self.position.history) + 1)
                progress = self._progress(state, started)
            is_finished = (
                progress.iteration == self._solver.iterations
                or max(progress.change.values()) < self._solver.tolerance
            )
            # One assignment, so that Ctrl-C never finds the images and the history apart.
            self.position = Position(
                state, (*self.position.history, progress), is_finished, self.position.tuning
            )
            assert isinstance(raw, State)
            if self._checkpoint and raw.memory and self._checkpoint.is_due and not is_finished:
                with blamed(self._culprit):
                    resumable = replace(state, memory=raw.memory)
                    self._checkpoint.save(replace(self.position, state=resumable))
            shown = self._outside(state)
            for observer in observers:
                observer(shown, progress)
            self._check_fit()
        if not self.position.history:
            raise PetmrError(f"{self._culprit()} yielded no state. Report this to its author.")
        self.position.is_finished = True
        if self._checkpoint:
            self._checkpoint.save(self.position)

    def result(self) -> Result:
        assert self.position.state is not None
        study, history = self._whole, self.position.history
        state = self._outside(self.position.state)
        images = _shown(study, state.images)
        record = run_record(self._plan, self._study, images, self._prior, history)
        record["warnings"] += [*self._cautions, *self._check_fit(), *self.referee.notes]
        record["extras"] = list(state.extras)
        for note in excess_notes(record["channels"]):
            warn(note)
            record["warnings"].append(note)
        record["automatic_strength"] = self.position.tuning.get("choice")
        record["interrupted"] = not self.position.is_finished
        result = Result(
            images,
            history,
            record,
            guides=study.guides,
            mu_maps=study.source.mu_maps,
            generated=_shown(study, state.generated),
            scatter={name: each.scatter for name, each in study.channels.items() if each.scatter},
            traces={name: each.trace for name, each in study.channels.items() if each.trace},
            doses=study.source.doses,
            extras=state.extras,
        )
        result._profiles.update(self._fit.profiles(self.position.state.images))
        return result

    def _outside(self, state: State) -> State:
        """In the terms of the study as it was given."""
        return with_air(self._whole, with_phases(state, self._phases))

    @cached_property
    def _fit(self) -> FitCheck:
        return FitCheck(self._checked, self._original)

    def _check_fit(self) -> list[str]:
        """Once, as soon as there is an image."""
        assert self.position.state is not None
        if self._misfits is None:
            self._misfits = []  # an interrupted check is not taken up again
            self._misfits += self._fit.warnings(self.position.state.images)
            for note in self._misfits:
                warn(note)
        return self._misfits

    def _trial(self, study: Study, prior: Prior, solver: Solver) -> Result:
        """On a part of the data. The real run gives the warnings that count."""
        with warnings.catch_warnings(action="ignore", category=PetmrWarning):
            return solve(study, Method(prior, solver, self._inputs), checks_fit=False)

    def _culprit(self) -> str:
        return self.referee.culprit(len(self.position.history) + 1)

    def _progress(self, state: State, started: float) -> Progress:
        history, before = self.position.history, self.position.state or State(self._first)
        change = {name: _change(new, before.images.get(name)) for name, new in state.images.items()}
        misfit = dict.fromkeys(self._study.channels, 0.0) | dict(state.misfit)
        for name, channel in self._study.channels.items():
            if name not in state.misfit and self._records_misfit:
                is_still = history and change[name] == 0 and name not in before.misfit
                image = state.images[name]
                misfit[name] = history[-1].misfit[name] if is_still else channel.misfit(image)
        for name in (name for name, value in misfit.items() if math.isnan(value)):
            raise FloatingPointError(f"the misfit of channel '{name}' is NaN")
        seconds = time.perf_counter() - started
        return Progress(len(history) + 1, seconds, misfit, change, state.penalty)


def _placed(study: Study, arrays: Images) -> dict[str, Image]:
    return {
        name: Image(arrays[name].copy(), channel.grid, channel.unit, modality=channel.modality)
        for name, channel in study.channels.items()
        if name in arrays
    }


def _shown(study: Study, arrays: Images) -> dict[str, Image]:
    images = _placed(study, arrays)
    return {name: study.channels[name]._as_shown(image) for name, image in images.items()}


def _first_images(study: Study) -> Images:
    images = {}
    for name, image in study.initial.items():
        if name not in study.channels:
            raise InputError(f"initial: no channel is '{name}'. {suggest(name, study.channels)}")
        channel = study.channels[name]
        if not (np.isfinite(image.array).all() and image.grid.overlaps(channel.grid)):
            raise InputError(f"initial: '{name}' must be finite, and must overlap its channel.")
        image = image.magnitude() if channel.modality == "pet" else image
        images[name] = resample(image, channel.grid).array.astype(channel.operator.dtype)
    return images


def _change(new: Array, old: Array | None) -> float:
    if old is None:
        return 1.0
    scale = 1 / (float(np.abs(new).max()) or 1)  # squares of extreme units leave float32's range
    difference, size = new - old, new * scale
    difference *= scale
    return math.sqrt(inner(difference, difference) / (inner(size, size) or 1.0))


def _plugin_observer(study: Study) -> Observer:
    """Calls each ``petmr_iteration`` hook; one that fails is dropped, and the run goes on."""
    hooks = registry().observers()

    def observe(state: State, progress: Progress) -> None:
        arguments = {"study": study, "state": state, "progress": progress}
        for hook, package in list(hooks):
            try:
                hook.function(*(arguments[name] for name in hook.argnames))
            except (Exception, SystemExit) as error:
                hooks.remove((hook, package))
                cause = failure_text(error)
                warn(f"the observer of package {package} failed and was dropped: {cause}.")

    return observe
