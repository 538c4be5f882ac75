"""The main job, from a study file to a result folder."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from .loop import reconstruct
from .result import Progress, Result
from .saving import Export, check_result_folder, save_result
from .solvers import State
from .studies.inputs import StudyInputs
from .studies.loading import build_study
from .studies.method import choose_method
from .studies.studyfile import parse_study
from .threads import thread_count


class Listener(Protocol):
    """Follows a job, to show its progress."""

    def stage(self, description: str, iterations: int | None = None) -> None: ...

    def count(self, done: int) -> None: ...

    def iteration(self, state: State, progress: Progress) -> None: ...


class Quiet:
    """A `Listener` that shows nothing."""

    def stage(self, description: str, iterations: int | None = None) -> None: ...

    def count(self, done: int) -> None: ...

    def iteration(self, state: State, progress: Progress) -> None: ...


def run_study(
    path: Path,
    folder: Path,
    *,
    prior: str | None,
    solver: str | None,
    channels: Iterable[str] | None,
    overrides: Mapping[str, Any],
    format: str,
    writer_options: Mapping[str, Any],
    overwrite: bool,
    listener: Listener,
) -> Result:
    """Whatever can be refused is refused in order of its cost: settings, the folder, the data."""
    thread_count()
    file = parse_study(path, channels=channels, overrides=overrides, prior=prior, solver=solver)
    method = choose_method(file.source, None, None, file.channels, file.guides)
    export = Export.of(format, writer_options)
    check_result_folder(folder, file.channels, (), export, overwrite=overwrite)

    def check(inputs: StudyInputs) -> None:
        check_result_folder(
            folder, file.channels, inputs.files.read_from, export, overwrite=overwrite
        )
        if export:
            for acquisition in inputs.channels.values():
                export.writer.check(replace(acquisition.grid, frame=inputs.frame))

    listener.stage("Loading the study")
    study = build_study(file, method, check)
    listener.stage("Reconstructing", method[1].iterations)
    result = reconstruct(study, *method, observers=[listener.iteration])
    listener.stage("Writing the result")
    save_result(result, folder, export, overwrite=overwrite)
    return result
