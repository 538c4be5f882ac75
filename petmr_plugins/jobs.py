"""The main job, from a study file or the record of a run to a result folder."""

import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from .errors import InputError, PetmrError, located, warn
from .identity import check_same_run, identity_of
from .listening import Listener
from .loop import reconstruct
from .priors import Prior
from .provenance import run_plan
from .records import earlier_record
from .repeating import comparison_text
from .result import Interrupted, Progress
from .saving import (
    CHECKPOINT,
    Export,
    check_result_folder,
    earlier_exports,
    result_files,
    save_result,
)
from .solvers import Solver
from .staging import SCRATCH_PREFIX, check_writable, is_within
from .studies.inputs import StudyInputs
from .studies.loading import build_study
from .studies.method import choose_method
from .studies.study import Study
from .studies.studyfile import parse_study
from .threads import thread_count

_GO_ON = "To go on, run the same command with --resume."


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
    resume: bool,
    listener: Listener,
) -> str:
    """Says what was done. Whatever can be refused is refused in order of its cost: settings, the
    folder, the data."""
    thread_count()
    file = parse_study(path, channels=channels, overrides=overrides, prior=prior, solver=solver)
    method = choose_method(file.source, None, None, file.channels, file.guides)
    export, checkpoint = Export.of(format, writer_options), folder / CHECKPOINT
    is_resumed = resume and checkpoint.is_file()
    earlier = earlier_record(folder) if resume else None
    if checkpoint.is_file() and not (resume or overwrite):
        raise InputError(
            f"{folder} holds a run that did not finish. {_GO_ON} To start anew, add --overwrite."
        )
    may_replace = overwrite or is_resumed or earlier is not None
    check_result_folder(folder, file.channels, (), export, overwrite=may_replace)
    check_writable(folder, [CHECKPOINT], overwrite=True)

    def check(inputs: StudyInputs) -> None:
        read = inputs.files.read_from
        check_result_folder(folder, file.channels, read, export, overwrite=may_replace)
        if is_within(checkpoint, read):
            raise InputError(f"{checkpoint} is an input of this study. Choose another folder.")
        if export:
            for acquisition in inputs.channels.values():
                export.writer.check(replace(acquisition.grid, frame=inputs.frame))

    listener.stage("Loading the study")
    study = build_study(file, method, check)
    if earlier and not is_resumed and _is_same(earlier, study, method, folder, overwrite=overwrite):
        is_whole = all((folder / name).exists() for name in result_files(study.channels))
        is_whole &= not export or bool(export.earlier_files(folder, study.channels))
        if is_whole and not earlier["interrupted"]:
            return f"That run has already finished. Open {folder / 'report.html'}."
    if resume:  # an unfinished run exports nothing, so any such files are not its own
        exported = (
            str(each.relative_to(folder)) for each in earlier_exports(folder, file.channels)
        )
        check_writable(folder, exported, overwrite=overwrite)
    if resume and not is_resumed:
        warn(f"{folder} holds no checkpoint, so the run starts from its beginning.")
    if not resume and checkpoint.is_file():
        checkpoint.unlink()
    listener.stage("Reconstructing", method[1].iterations)
    created = [each for each in (folder, *folder.parents) if not each.exists()]
    done: list[Progress] = []
    observers = [listener.iteration, lambda _, progress: done.append(progress)]
    try:
        result = reconstruct(study, *method, observers=observers, checkpoint=checkpoint)
    except Interrupted as stop:
        result, export = stop.result, None
        if earlier and earlier["interrupted"] and len(earlier["history"]) > len(result.history):
            raise PetmrError(f"interrupted. {folder} keeps its later images. {_GO_ON}") from None
    except (PetmrError, KeyboardInterrupt) as error:
        # An exception may pass, as when a GPU was busy. An unsound image would only come again.
        if not (is_resumed or (done and error.__cause__)):
            _tidy(folder, created, is_resumed=False)
        raise
    listener.stage("Writing the result")
    remark = comparison_text(result, path) if file.record and not file.record["interrupted"] else ""
    try:
        save_result(result, folder, export, overwrite=may_replace)
    except KeyboardInterrupt:
        raise PetmrError(f"interrupted before the result was written. {_GO_ON}") from None
    except PetmrError as error:
        raise type(error)(f"{error} {_GO_ON}" if checkpoint.is_file() else str(error)) from None
    if result.record["interrupted"]:
        raise PetmrError(
            f"interrupted after iteration {len(result.history)} of {method[1].iterations}. Its "
            f"images are in {folder}. {_GO_ON}"
        )
    _tidy(folder, (), is_resumed=is_resumed)
    return f"Reconstructed {', '.join(result)}.{remark} Open {folder / 'report.html'}."


def _is_same(
    record: Mapping[str, Any],
    study: Study,
    method: tuple[Prior, Solver],
    folder: Path,
    *,
    overwrite: bool,
) -> bool:
    """So that a batch script can always say --resume."""
    try:
        with located(folder / "run.json"):
            now = identity_of(run_plan(study, *method))
            check_same_run(identity_of(record), now, "To replace it, add --overwrite.")
    except InputError:
        if overwrite:
            return False
        raise
    return True


def _tidy(folder: Path, created: Iterable[Path], *, is_resumed: bool) -> None:
    """Remove the checkpoint, what a killed run left half-written, and folders that are empty."""
    with suppress(OSError):
        (folder / CHECKPOINT).unlink(missing_ok=True)
        for leftover in folder.glob(f"{SCRATCH_PREFIX}*") if is_resumed else ():
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        for each in created:
            each.rmdir()
