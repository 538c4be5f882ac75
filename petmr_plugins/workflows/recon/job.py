"""The main job, from a study file or the record of a run to a result folder."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...base.errors import PetmrError
from ...base.threads import thread_count
from ...model.data.dose import activity_text
from ...model.result import Interrupted, Progress
from ...output.extras import Extras
from ...output.saving import Export, save_result
from ...running.listening import Listener
from ...running.loop import reconstruct
from ...studyfile.loading import build_study
from ...studyfile.method import choose_method
from ...studyfile.parsing import parse_study
from ...studyfile.reading import StudyInputs
from .folder import GO_ON, RunFolder
from .repeating import comparison_text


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
    extras: Extras,
    overwrite: bool,
    resume: bool,
    listener: Listener,
) -> str:
    """Says what was done. Whatever can be refused is refused in order of its cost: settings, the
    folder, the data."""
    thread_count()
    file = parse_study(path, channels=channels, overrides=overrides, prior=prior, solver=solver)
    method = choose_method(file.source, None, None, file.channels, file.guides)
    export = Export.of(format, writer_options)
    target = RunFolder(folder, file.channels, export, overwrite=overwrite, resume=resume)

    def check(inputs: StudyInputs) -> None:
        target.add_extras(extras.files_for(inputs))
        target.check_apart_from(inputs.files.read_from)
        if export:
            for acquisition in inputs.channels.values():
                export.writer.check(replace(acquisition.grid, frame=inputs.frame))

    listener.stage("Loading the study")
    study = build_study(file.with_defaults(target.defaults), method, check)
    if target.has_finished(study, *method):
        return f"That run has already finished. Open {folder / 'report.html'}."
    target.begin()
    listener.stage("Reconstructing", method[1].iterations)
    done: list[Progress] = []
    observers = [listener.iteration, lambda _, progress: done.append(progress)]
    try:
        result = reconstruct(study, *method, observers=observers, checkpoint=target.checkpoint)
    except Interrupted as stop:
        result, export, extras = stop.result, None, Extras()
        if target.is_ahead_of(result):
            raise PetmrError(f"interrupted. {folder} keeps its later images. {GO_ON}") from None
    except (PetmrError, KeyboardInterrupt) as error:
        # An exception may pass, as when a GPU was busy. An unsound image would only come again.
        if not (target.is_resumed or (done and error.__cause__)):
            target.tidy()
        raise
    listener.stage("Writing the result")
    remark = comparison_text(result, path) if file.record and not file.record["interrupted"] else ""
    try:
        save_result(result, folder, export, extras, overwrite=target.may_replace)
    except KeyboardInterrupt:
        raise PetmrError(f"interrupted before the result was written. {GO_ON}") from None
    except PetmrError as error:
        cure = f" {GO_ON}" if target.checkpoint.is_file() else ""
        raise type(error)(f"{error}{cure}") from None
    if result.record["interrupted"]:
        raise PetmrError(
            f"interrupted after iteration {len(result.history)} of {method[1].iterations}. Its "
            f"images are in {folder}. {GO_ON}"
        )
    target.tidy()
    for name, channel in result.record["channels"].items():
        if activity := channel["activity"]:
            remark += f" {name} holds {activity_text(activity)}."
    return f"Reconstructed {', '.join(result)}.{remark} Open {folder / 'report.html'}."
