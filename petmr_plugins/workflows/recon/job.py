"""The descent from a study file to a result: parse, read, correct, build, solve, write."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...base.threads import thread_count
from ...model.data.dose import activity_text
from ...output.formats import export_for
from ...output.requests import Requests
from ...running.frames import frame_plans, with_frames
from ...running.listening import Listener
from ...running.loop import solve
from ...studyfile.loading import study_of
from ...studyfile.parsing import parse_study
from ...studyfile.reading import read_inputs
from .distributing import frame_runner
from .folder import RunFolder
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
    requests: Requests,
    overwrite: bool,
    resume: bool,
    listener: Listener,
    scheduler: str | None = None,
) -> str:
    """Says what was done. Whatever can be refused is refused in order of its cost: settings, the
    folder, the data."""
    thread_count()
    file = parse_study(path, channels=channels, overrides=overrides, prior=prior, solver=solver)
    method, export = file.method(), export_for(format, writer_options)
    target = RunFolder(folder, file.channels, export, requests, overwrite=overwrite, resume=resume)
    dynamic = [item.table.data for item in file.channels.values() if dict(item.table).get("frames")]
    if scheduler and not dynamic:
        raise InputError(f"--scheduler shares out time frames, and {path} has none. Remove it.")
    with frame_runner(scheduler, dynamic) as runner:
        listener.stage("Loading the study")
        inputs = read_inputs(file.with_defaults(target.defaults), method)
        target.check_suits(inputs)
        study = study_of(inputs)
        del inputs  # the raw data is large
        target.check_requests(study)
        if target.has_finished(study, method):
            return f"That run has already finished. Open {folder / 'report.html'}."
        listener.stage("Reconstructing", method.solver.iterations)
        result = target.keeping(partial(solve, study, method), listener.iteration)
        plans = frame_plans(study, method.prior)
        del study  # the frames need its room
        if plans and not result.record["interrupted"]:
            with target.keeping_frames() as kept:
                result = with_frames(result, plans, method, kept, runner, listener)
    listener.stage("Writing the result")
    remark = comparison_text(result, path) if file.record and not file.record["interrupted"] else ""
    target.write(result)
    for name, channel in result.record["channels"].items():
        if activity := channel["activity"]:
            remark += f" {name} holds {activity_text(activity)}."
    return f"Reconstructed {', '.join(result)}.{remark} Open {folder / 'report.html'}."
