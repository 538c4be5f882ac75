"""The main job, from a study file to a result folder."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from .loop import reconstruct
from .result import Progress, Result
from .saving import check_result_folder
from .solvers import State
from .studies.loading import build_study
from .studies.method import choose_method
from .studies.studyfile import parse_study
from .threads import thread_count


class Listener(Protocol):
    """Follows a job, to show its progress."""

    def stage(self, description: str, iterations: int | None = None) -> None: ...

    def iteration(self, state: State, progress: Progress) -> None: ...


def run_study(
    path: Path,
    folder: Path,
    *,
    prior: str | None,
    solver: str | None,
    channels: Iterable[str] | None,
    overrides: Mapping[str, Any],
    overwrite: bool,
    listener: Listener,
) -> Result:
    """Whatever can be refused is refused in order of its cost: settings, the folder, the data."""
    thread_count()
    file = parse_study(path, channels=channels, overrides=overrides, prior=prior, solver=solver)
    method = choose_method(file.source, None, None, file.channels, file.guides)
    check_folder = partial(check_result_folder, folder, file.channels, overwrite=overwrite)
    check_folder(())
    listener.stage("Loading the study")
    study = build_study(file, check_folder)
    listener.stage("Reconstructing", method[1].iterations)
    result = reconstruct(study, *method, observers=[listener.iteration])
    listener.stage("Writing the result")
    result.save(folder, overwrite=overwrite)
    return result
