"""Several priors on one study."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.staging import check_writable, staged
from ...base.tables import Row, as_cells, write_csv
from ...maths.image import Image
from ...model.result import Result
from ...model.scheduling import warm_up
from ...model.study import Study
from ...output.report.contest_figures import image_row
from ...output.report.page import render_contest
from ...output.report.parts import Picture, Table
from ...output.report.viewer import Viewer
from ...output.report.views import body_points, views_of
from ...output.saving import check_result_folder
from ...running.listening import Listener
from ...running.loop import solve
from ...studyfile.loading import study_of
from ...studyfile.reading import read_inputs
from .methods import prepared, settings_by_prior
from .scores import Truth, load_truths, placed, score_result, unit_notes

_FILES = ("report.html", "scores.csv")
_TRUTH = "the truth"


def compare(
    path: Path,
    priors: Iterable[str],
    folder: Path,
    *,
    channels: list[str] | None,
    settings: Mapping[str, Any],
    overwrite: bool,
    listener: Listener,
) -> list[Row]:
    """Write each prior's result into a folder of its name, and the comparison beside those."""
    by_prior = settings_by_prior(path, priors, settings, channels)
    runs = {name: prepared(path, name, own, channels) for name, own in by_prior.items()}
    for_one = (key.partition(":")[2] for key in settings if ":" in key)
    if not all(key.startswith(("prior.", "solver.")) for key in for_one):
        raise InputError("all priors share one study. Set its keys without naming a prior.")
    file = next(iter(runs.values()))[0]
    truths = load_truths(path, file.channels)
    check_writable(folder, _FILES, overwrite=overwrite)
    listener.stage("Loading the study")
    inputs = read_inputs(file, *(method for _, method in runs.values()))
    for name in runs:
        check_result_folder(folder / name, file.channels, inputs.paths, overwrite=overwrite)
    study = study_of(inputs)
    del inputs  # the raw data is large
    truths = placed(truths, study)
    warm_up(study)  # all methods share it, so it must not count towards the first one's time
    results = {}
    for name, (_, method) in runs.items():
        listener.stage(f"Reconstructing with {name}", method.solver.iterations)
        results[name] = solve(study, method, [listener.iteration])
        results[name].save(folder / name, overwrite=overwrite)
    listener.stage("Writing the report")
    scores = {name: score_result(result, truths) for name, result in results.items()}
    rows: list[Row] = [
        {"channel": c, "prior": p, **scores[p][c]} for c in study.channels for p in results
    ]
    methods = _comparable(results, truths)
    pictures = [_picture(name, study, methods, truths.get(name)) for name in study.channels]
    note = (
        "Errors are over grey matter, white matter and lesions, or else the body; MR after one "
        "global scale. A bias is a region's mean over the true one, less 1. "
        if truths
        else f"There is no truth beside {path.name}, so only the fit to the data is scored. "
    ) + "A deviance of about 1 fits to within the noise. The time is for all channels together."
    first = next(iter(results.values()))
    page = render_contest(
        f"Comparison of {', '.join(results)}",
        [Table("Scores", note, as_cells(rows))],
        pictures,
        [*study.source.warnings, *unit_notes(first, truths)],
        viewer=Viewer(first, methods),
    )
    with staged(folder, overwrite=overwrite) as stage:
        write_csv(rows, stage / "scores.csv")
        (stage / "report.html").write_text(page, encoding="utf-8")
    return rows


def _comparable(
    results: Mapping[str, Result], truths: Mapping[str, Truth]
) -> dict[str, dict[str, Image]]:
    """By method and channel, on the truth's grid and scale where there is one. It comes first."""
    methods = {_TRUTH: {name: truth.image for name, truth in truths.items()}} if truths else {}
    for prior, result in results.items():
        methods[prior] = {name: image.magnitude() for name, image in result.items()}
        for name, truth in truths.items():
            values = truth.comparable(result[name], result[name].modality)
            methods[prior][name] = replace(truth.image, array=values)
    return methods


def _picture(
    name: str, study: Study, methods: Mapping[str, Mapping[str, Image]], truth: Truth | None
) -> Picture:
    modality, title = study.channels[name].modality, f"{name}, side by side"
    images = {method: each[name] for method, each in methods.items() if method != _TRUTH}
    shown = truth.image if truth else next(iter(images.values()))
    through = None
    if truth and (own := truth.regions.get(f"{name}_lesion")) is not None:
        lesion = shown.grid.positions(np.argwhere(own))
        through = lesion[np.argsort(lesion[:, 2])[len(lesion) // 2]]
    view = views_of(shown.grid, body_points([shown]), through)[0]
    if truth is None:
        return Picture(title, "All in one window.", image_row(images, modality, view))
    caption = "All in one window; below, each one's error, with red too high."
    return Picture(title, caption, image_row(images, modality, view, truth.image))
