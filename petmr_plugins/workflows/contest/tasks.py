"""What a sweep's workers do. A task may be run twice, for a worker can die at any moment."""

import json
import traceback
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ...base.errors import PetmrError, PetmrWarning, noted_warnings
from ...base.staging import staged
from ...base.text import read_json
from ...maths.image import Image
from ...model.scheduling import warm_up
from ...plugins.files import write
from ...running.loop import solve
from ...studyfile.loading import study_of
from ...studyfile.reading import read_inputs
from ..cluster import take_share
from ..simulation.run import simulate
from .cases import Case, Dataset
from .methods import prepared
from .scores import load_truths, placed, score_result, unit_notes

CASE_FORMAT, CASE_VERSION = "petmr-case", 1
_RECORD = "scores.json"  # files move into place in the order of their names, and this marks the end
_COMPLETE = "complete.txt"  # it holds the simulation's warnings, one to a line


def case_folder(folder: Path, case: Case) -> Path:
    return folder / "cases" / case.name


def finished(folder: Path, case: Case) -> dict[str, Any] | None:
    return intact_record(case_folder(folder, case) / _RECORD, CASE_FORMAT, CASE_VERSION)


def intact_record(path: Path, format: str, version: int) -> dict[str, Any] | None:
    try:
        return read_json(path, format, version)
    except (OSError, PetmrError):
        return None


def is_ready(dataset: Dataset) -> bool:
    return dataset.recipe is None or dataset.path.with_name(_COMPLETE).exists()


def make_dataset(dataset: Dataset, threads: Mapping[str, int]) -> str | None:
    """Returns what went wrong, if anything did."""
    if is_ready(dataset):
        return None

    def work() -> None:
        with noted_warnings() as notes:
            simulate(dataset.path.parent, dataset.recipe, overwrite=True)
        dataset.path.with_name(_COMPLETE).write_text("\n".join(notes), encoding="utf-8")

    return _guarded(work, threads)


def run_case(
    case: Case, folder: Path, threads: Mapping[str, int], failure: str | None
) -> str | None:
    """Returns what went wrong, if anything did, here or with its dataset."""
    return failure or _guarded(partial(_run, case, case_folder(folder, case)), threads)


def _run(case: Case, target: Path) -> None:
    file, method = prepared(case.dataset.path, case.prior, case.settings, case.channels)
    truths = load_truths(file.path, file.channels)
    study = study_of(read_inputs(file, method))
    truths = placed(truths, study)
    warm_up(study)
    result = solve(study, method)
    notes = [*result.record["warnings"], *unit_notes(result, truths)]
    if case.dataset.recipe is not None:
        notes += file.path.with_name(_COMPLETE).read_text(encoding="utf-8").splitlines()
    record = {"format": CASE_FORMAT, "format_version": CASE_VERSION}
    with staged(target, overwrite=True) as stage:
        for name, image in {**result, **result.extras}.items():
            if truth := truths.get(name):
                image = Image(truth.comparable(image, image.modality), truth.image.grid)
            write(image.magnitude(), stage / "images" / f"{name}.nii.gz")
        (stage / "run.json").write_text(json.dumps(result.record, indent=2), encoding="utf-8")
        scores = {"scores": score_result(result, truths), "warnings": notes}
        (stage / _RECORD).write_text(json.dumps(record | scores, indent=2), encoding="utf-8")


def _guarded(work: Callable[[], None], threads: Mapping[str, int]) -> str | None:
    take_share(threads)
    warnings.simplefilter("ignore", PetmrWarning)  # they are in the record, and reach the report
    try:
        work()
    except PetmrError as error:
        return str(error)
    except Exception as error:  # a plugin's fault must not cost the other cases
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"
    return None
