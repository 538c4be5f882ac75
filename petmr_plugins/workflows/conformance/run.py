"""Running all the checks that a plugin's claims call for."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...base.blame import failure_text
from ...base.errors import InputError, PetmrError, PetmrWarning, suggest
from ...base.paths import check_exists
from ...plugins.lookup import configured
from ...plugins.registry import KINDS, Entry, registry
from ...studyfile.loading import load_study
from .backends import backend_cases
from .findings import Checks, Fault, Finding, Skip
from .formats import reader_checks, writer_checks
from .models import model_cases
from .priors import prior_checks
from .samples import sample_channels, sample_studies
from .solvers import solver_checks

_SETTING_UP = "it can be set up"


def check_plugin(
    name: str,
    settings: Mapping[str, Any] | None = None,
    *,
    sample: str | PathLike[str] | None = None,
) -> None:
    """For a test: ``petmr check`` of the installed plugin `name`. It raises an `AssertionError`
    that says what is wrong.

    `settings` are the plugin's parameters. `sample` is a file for a reader, or a small study file
    for a prior, solver or model, in place of the built-in studies.
    """
    __tracebackhide__ = True  # pytest then shows the message alone
    for entry in entries_named(name):
        found = examine(entry, settings or {}, None if sample is None else Path(sample))
        if not is_sound(found):
            lines = (f"  {each}" for each in found if each.outcome != "passed")
            raise AssertionError("\n".join([f"{entry}:", *lines]))


def is_sound(findings: list[Finding]) -> bool:
    """Where all checks were skipped, nothing is known."""
    outcomes = {finding.outcome for finding in findings}
    return "passed" in outcomes and "failed" not in outcomes


def entries_named(name: str) -> list[Entry]:
    """There can be one of each kind."""
    entries = [entry for kind in KINDS for entry in registry().entries(kind).values()]
    if found := [entry for entry in entries if entry.name.lower() == name.lower()]:
        return found
    if name.endswith(".py"):
        raise InputError(f"{name} is a file. Name its plugin: petmr check NAME --plugin {name}.")
    raise InputError(
        f"no plugin is named '{name}'. {suggest(name, {entry.name for entry in entries})} A new "
        "one must be installed first, or be loaded with --plugin."
    )


def examine(entry: Entry, settings: Mapping[str, Any], sample: Path | None) -> list[Finding]:
    """One finding for each check: its first failure, in whichever case that came."""
    if sample:
        check_exists(sample)
    if entry.kind != "backend":
        plugin = configured(entry.kind, entry.name, settings)
    elif settings:
        raise InputError("a backend has no settings. Leave them out.")
    else:
        plugin = entry.load()
    rank, found = ["skipped", "passed", "failed"].index, dict[str, Finding]()
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(action="ignore", category=PetmrWarning),
        np.errstate(all="ignore"),  # the findings say more
    ):
        for finding in _findings(_cases(entry.kind, plugin, sample, Path(scratch))):
            earlier = found.setdefault(finding.title, finding)
            if rank(finding.outcome) > rank(earlier.outcome):
                found[finding.title] = finding
    causes: set[str] = set()
    for title, outcome, remark in found.values():
        if outcome == "failed" and remark in causes:
            found[title] = Finding(title, "skipped", "it meets the same fault")
        causes.add(remark)
    return list(found.values())


def _cases(
    kind: str, plugin: Any, sample: Path | None, scratch: Path
) -> Callable[[], Mapping[str, Checks]]:
    if kind == "backend":
        return lambda: backend_cases(plugin())
    if kind == "reader":
        return lambda: {"": reader_checks(plugin, sample, scratch)}
    if kind == "writer":
        return lambda: {"": writer_checks(plugin, scratch)}
    if kind == "model":
        channels = load_study(sample).channels if sample else sample_channels()
        return lambda: model_cases(plugin, channels)
    studies = {sample.name: load_study(sample)} if sample else sample_studies()
    checks: Any = prior_checks if kind == "prior" else solver_checks
    return lambda: {label: checks(plugin, study) for label, study in studies.items()}


def _findings(cases: Callable[[], Mapping[str, Checks]]) -> Iterator[Finding]:
    label = ""
    try:
        by_label = cases()
    except Exception as error:
        yield _finding(_SETTING_UP, label, error)
        return
    for label, checks in by_label.items():
        try:
            for title, check in checks:
                try:
                    check()
                except Exception as error:
                    yield _finding(title, label, error)
                else:
                    yield Finding(title, "passed")
        except Exception as error:
            yield _finding(_SETTING_UP, label, error)


def _finding(title: str, label: str, error: Exception) -> Finding:
    case = f" (Seen on {label}.)" if label else ""
    if isinstance(error, Skip):
        return Finding(title, "skipped", f"{error}.")
    if isinstance(error, InputError) and label:  # a plugin may refuse what it does not suit
        return Finding(title, "skipped", f"it refuses {label}: {error}")
    is_worded = isinstance(error, Fault | PetmrError)
    cause = str(error).rstrip(".") if is_worded else f"it raised {failure_text(error)}"
    return Finding(title, "failed", f"{cause}.{case}")
