"""Which prior and solver run: the caller's choice, then the study file's, then the default."""

from collections.abc import Collection, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

from ..base.blame import blamed
from ..base.checksums import fingerprint
from ..base.errors import located, warn
from ..base.settings import flattened
from ..model.priors import Prior
from ..model.solvers import Solver
from ..model.study import Source
from ..plugins.lookup import check_fit, configured, credit, default_solver
from ..plugins.registry import registry

DEFAULT_PRIOR = "mutual-quadratic"


class Method(NamedTuple):
    """A prior and a solver that fit each other, and their study."""

    prior: Prior
    solver: Solver
    inputs: tuple[dict[str, Any], ...]
    """The checksums of the prior's files."""


def choose_method(
    source: Source,
    prior: str | Prior | None,
    solver: str | Solver | None,
    channels: Collection[str],
    guides: Collection[str],
) -> Method:
    """The configured pair, checked against each other and against the study's names."""
    tables = retargeted(
        {"prior": source.prior, "solver": source.solver, "guides": dict.fromkeys(guides)},
        prior if isinstance(prior, str) else None,
        solver if isinstance(solver, str) else None,
    )
    with located(source.path) if source.path else nullcontext():
        if not isinstance(prior, Prior):
            prior = configured("prior", tables["prior"].pop("name", DEFAULT_PRIOR), tables["prior"])
        assert isinstance(prior, Prior)
        if not isinstance(solver, Solver):
            name = tables["solver"].pop("name", default_solver(type(prior)))
            solver = configured("solver", name, tables["solver"])
        assert isinstance(solver, Solver)
        check_fit(prior, solver)
        with blamed(lambda: credit("prior", prior)):
            prior.check_names("prior", channels, guides, source.left_out)
            inputs = tuple(fingerprint(path, [path]) for path in prior.files() if path.is_file())
        with blamed(lambda: credit("solver", solver)):
            solver.check_names("solver", channels, guides, source.left_out)
            return Method(prior, solver.adapted_to(prior), inputs)


def retargeted(
    tables: Mapping[str, Any], prior: str | None, solver: str | None
) -> dict[str, dict[str, Any]]:
    """A file's ``[prior]`` and ``[solver]`` tables, for a caller who names other plugins.

    Settings belong to the plugin that they were written for. So another prior starts from its own
    defaults and its own solver, and another solver keeps only what all solvers have.
    """
    for kind, name in (("prior", prior), ("solver", solver)):
        if name is not None:
            registry().entry(kind, name)
    prior_table, solver_table = dict(tables.get("prior", {})), dict(tables.get("solver", {}))
    common = {key: value for key, value in solver_table.items() if key in Solver.model_fields}
    is_inherited = False
    if prior not in (None, prior_table.get("name", DEFAULT_PRIOR)):
        _note_other_use(prior_table, tables.get("guides"), prior)
        prior_table, solver_table = {"name": prior}, common
        is_inherited = True
    if solver is not None:
        same = solver_table.get("name", solver) == solver
        solver_table = {**(solver_table if same else common), "name": solver}
        is_inherited |= not same
    if is_inherited and common:
        name = solver or default_solver(registry().entry("prior", prior or DEFAULT_PRIOR).load())
        if not registry().entry("solver", name).load().inherits_stopping:
            solver_table = {key: solver_table[key] for key in solver_table.keys() - common.keys()}
    return {"prior": prior_table, "solver": solver_table}


def _note_other_use(table: Mapping[str, Any], guides: Any, prior: Any) -> None:
    """A guide that the file's own prior names in a setting, such as its weights, is no anatomy."""
    for key, value in flattened(table) if isinstance(guides, dict) else ():
        is_other_use = key.split(".")[0] not in ("name", "guided_by") and str(value) in guides
        if is_other_use and "guided_by" in registry().entry("prior", prior).load().model_fields:
            warn(
                f"guide '{value}' is the study file's prior.{key}, and '{prior}' may take it for "
                "anatomy. Remove that guide from the file, unless guided_by leaves it out."
            )
