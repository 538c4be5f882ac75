"""Settings that are given once, for several priors that do not all have them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...base.errors import InputError, suggest
from ...plugins.lookup import default_solver
from ...plugins.registry import registry
from ...studyfile.method import Method
from ...studyfile.parsing import StudyFile, parse_study


def settings_by_prior(
    study: Path, priors: Iterable[str], settings: Mapping[str, Any], channels: Iterable[str] | None
) -> dict[str, dict[str, Any]]:
    """For each prior, the `settings` that it or its solver has; a key that none has is refused.

    ``tv:prior.strength`` is for that prior alone.
    """
    names = list(dict.fromkeys(registry().entry("prior", name).name for name in priors))
    if not names:
        raise InputError("no prior was named. List some, as in --priors none,tv.")
    # The more specific comes last.
    parts = {full: full.rpartition(":") for full in sorted(settings, key=lambda key: ":" in key)}
    for full, (owner, _, _) in parts.items():
        if owner and owner not in names:
            raise InputError(f"{full} is for a prior that does not run. {suggest(owner, names)}")
    chosen, used, known = {}, set(), set()
    for name in names:
        keys = {full: key for full, (owner, _, key) in parts.items() if owner in ("", name)}
        own = {key: settings[full] for full, key in keys.items()}
        solver = str(own["solver.name"]) if "solver.name" in own else None
        file = parse_study(study, channels=channels, prior=name, solver=solver)
        prior_class = registry().entry("prior", name).load()
        solver_name = file.source.solver.get("name") or default_solver(prior_class)
        classes = {"prior": prior_class, "solver": registry().entry("solver", solver_name).load()}
        fields = {f"{kind}.{field}" for kind, cls in classes.items() for field in cls.model_fields}
        fields.add("solver.name")
        fitting = {
            key: value
            for key, value in own.items()
            if key.partition(".")[0] not in classes or ".".join(key.split(".")[:2]) in fields
        }
        known |= fields
        used |= {full for full, key in keys.items() if key in fitting}
        chosen[name] = general_first(fitting)
    for full in settings.keys() - used:
        raise InputError(
            f"{full} is no setting of these priors or their solvers. {suggest(full, known)}"
        )
    return chosen


def general_first(settings: Mapping[str, Any]) -> dict[str, Any]:
    """In the order in which to apply them, so that one for all channels wipes out no other."""
    return dict(sorted(settings.items(), key=lambda item: item[0].count(".")))


def prepared(
    study: Path, prior: str, settings: Mapping[str, Any], channels: Iterable[str] | None
) -> tuple[StudyFile, Method]:
    """The study's tables and the method, checked but with no data read."""
    solver = settings.get("solver.name")
    file = parse_study(study, channels=channels, overrides=settings, prior=prior, solver=solver)
    return file, file.method()
