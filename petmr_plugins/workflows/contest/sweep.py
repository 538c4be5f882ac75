"""A grid of settings over many studies and seeds."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...base.staging import check_writable, staged
from ...base.tables import Row, as_cells, columns_of, text_of, write_csv
from ...output.report.contest_figures import bias_against_noise
from ...output.report.page import render_contest
from ...output.report.parts import Picture, Table
from ...running.listening import Listener
from ..cluster import check_dask
from . import statistics
from .cases import Case
from .cluster import run_cases
from .tasks import finished, intact_record, is_ready

_FILES = ("results.csv", "wilcoxon.csv", "bias-noise.csv", "report.html")
_MARKER, _FORMAT, _VERSION = "sweep.json", "petmr-sweep", 1
_MOST_TESTS_SHOWN = 200


class Outcome(NamedTuple):
    means: list[Row]
    reused: int
    failures: dict[str, str]


def sweep(
    cases: Sequence[Case],
    folder: Path,
    *,
    scheduler: str | None,
    workers: int | None,
    listener: Listener,
) -> Outcome:
    """Run the cases that `folder` does not yet hold, and write the tables of all."""
    check_dask()
    folder = folder.absolute()
    # A sweep's own tables are rewritten from its cases. Anything else under those names stays.
    is_sweep = intact_record(folder / _MARKER, _FORMAT, _VERSION) is not None
    check_writable(folder, [*_FILES, _MARKER], overwrite=is_sweep, has_flag=False)
    (folder / "cases").mkdir(parents=True, exist_ok=True)
    if not is_sweep:
        marker = {"format": _FORMAT, "format_version": _VERSION}
        (folder / _MARKER).write_text(json.dumps(marker) + "\n", encoding="utf-8")
    unique = {case.name: case for case in cases}
    waiting = [
        case for case in unique.values() if not (finished(folder, case) and is_ready(case.dataset))
    ]
    failures = {}
    if waiting:
        listener.stage("Running cases", len(waiting))
        endings = run_cases(waiting, folder, scheduler=scheduler, workers=workers)
        for done, (case, failure) in enumerate(endings, start=1):
            listener.count(done)
            if failure:
                failures[case.name] = " ".join(failure.split())
    listener.stage("Writing the tables")
    records = {}
    for name, case in unique.items():
        if name not in failures and (record := finished(folder, case)):
            records[name] = record
        else:
            failures.setdefault(name, "its scores did not reach this folder.")
    scored = [(case, records[case.name]["scores"]) for case in cases if case.name in records]
    notes = [note for record in records.values() for note in record["warnings"]]
    failed = {_label(case): failures[case.name] for case in cases if case.name in failures}
    means = statistics.means(scored)
    tests, curves = statistics.paired_tests(scored), statistics.bias_and_noise(scored, folder)
    notes += [f"{label} failed: {cause}" for label, cause in failed.items()]
    if any(case.dataset.thinned_from for case in cases):
        notes.append(
            "Thinnings of one study share its noise. They count as one pair in the tests, PET "
            "noise is divided by √(1 − dose), and MR has no curve."
        )
    rows: list[Row] = []
    for case in cases:
        rows += _tidy(case, records.get(case.name), failures.get(case.name))
    last = ["channel", "metric", "value", "error", "case"]
    columns = [*(key for key in columns_of(rows) if key not in last), *last]
    with staged(folder, overwrite=True) as stage:
        write_csv(rows, stage / "results.csv", columns)
        write_csv(tests, stage / "wilcoxon.csv", columns_of(tests) or statistics.TEST_COLUMNS)
        write_csv(curves, stage / "bias-noise.csv", columns_of(curves) or statistics.CURVE_COLUMNS)
        (stage / "report.html").write_text(_report(means, tests, curves, notes), encoding="utf-8")
    return Outcome(means, len(unique) - len(waiting), failed)


def _label(case: Case) -> str:
    conditions = [f"{key}={text}" for key, text in statistics.conditions_of(case).items()]
    seed = [] if case.seed is None else [f"seed {case.seed}"]
    return ", ".join([case.study, *conditions, *seed, case.method])


def _tidy(case: Case, record: Mapping[str, Any] | None, failure: str | None) -> list[Row]:
    """One row for each score; one alone for a case that failed."""
    settings = {
        key: value if type(value) in (int, float) else text_of(value)
        for key, value in {**case.conditions, **case.varied}.items()
    }
    start = {"study": case.study, "seed": case.seed, "prior": case.prior, "case": case.name}
    start |= settings
    if record is None:
        return [start | {"error": failure}]
    return [
        start | {"channel": channel, "metric": metric, "value": value}
        for channel, scores in record["scores"].items()
        for metric, value in scores.items()
    ]


def _report(means: list[Row], tests: list[Row], curves: list[Row], notes: list[str]) -> str:
    shown = [row for row in tests if row["metric"] == "nrmse"][:_MOST_TESTS_SHOWN]
    note = (
        "Signed-rank tests on NRMSE, paired by study and seed, with Holm's correction; the CSV "
        "has all. Seeds of one study test its noise, and say nothing of other patients."
    )
    note = note if shown else "These need two studies or seeds, with a truth."
    tables = [
        Table(
            "Mean scores", "Over the studies and seeds. results.csv has each case.", as_cells(means)
        ),
        Table("Paired tests", note, as_cells(shown)),
    ]
    pictures = [
        Picture(
            f"Bias against noise in {channel}",
            "One point for each setting, averaged over the studies. Nearer the origin is better.",
            bias_against_noise([row for row in curves if row["channel"] == channel]),
        )
        for channel in dict.fromkeys(row["channel"] for row in curves)
    ]
    notes += [] if curves else ["Bias against noise needs a truth and at least two seeds."]
    return render_contest("Sweep", tables, pictures, list(dict.fromkeys(notes)))
