"""From names and tables to configured plugins that fit each other."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..base.blame import blamed
from ..base.errors import InputError, located, warn
from ..base.settings import Settings
from ..model.priors import Prior
from ..model.solvers import Solver
from .models import ChannelModel
from .registry import Entry, registry


def get_prior(name: str, settings: Mapping[str, Any] | None = None) -> Prior:
    """The installed prior `name`, configured as by a study file's ``[prior]`` table."""
    return configured("prior", name, settings)


def get_solver(name: str, settings: Mapping[str, Any] | None = None) -> Solver:
    """The installed solver `name`, configured as by a study file's ``[solver]`` table."""
    return configured("solver", name, settings)


def get_model(name: str, settings: Mapping[str, Any] | None = None) -> ChannelModel:
    """The installed model `name`, configured as by a channel's ``model`` table."""
    return configured("model", name, settings)


def fits(prior: type[Prior], solver: type[Solver]) -> bool:
    needs = getattr(solver, "needs", None)
    try:
        return needs is not None and issubclass(prior, needs)
    except TypeError:  # one solver's mistake must not stop the search for another
        warn(f"`needs` of {credit('solver', solver)} is no class or runtime-checkable protocol.")
        return False


def solvers_for(prior: type[Prior]) -> list[str]:
    fitting = [(s.by_request, e.name) for e, s in registry().classes("solver") if fits(prior, s)]
    return [name for _, name in sorted(fitting)]


def default_solver(prior: type[Prior]) -> str:
    if prior.default_solver is not None:
        return prior.default_solver
    if names := solvers_for(prior):
        return names[0]
    raise InputError(
        f"no installed solver fits prior '{name_of('prior', prior)}'. Give the prior a capability "
        "(value and gradient, penalty, prox, composite, denoise or generator), or install its "
        "solver."
    )


def check_fit(prior: Prior, solver: Solver) -> None:
    if not fits(type(prior), type(solver)):
        raise InputError(
            f"solver '{name_of('solver', solver)}' does not fit prior '{name_of('prior', prior)}'. "
            f"Solvers that do: {', '.join(solvers_for(type(prior))) or 'none is installed'}."
        )


def entry_of(kind: str, plugin: object) -> Entry | None:
    """The registration of a plugin or its class, if it has one."""
    cls = plugin if isinstance(plugin, type) else type(plugin)
    cls = vars(cls).get("__wrapped__", cls)
    targets = (cls, f"{cls.__module__}:{cls.__qualname__}")
    return next((e for e in registry().entries(kind).values() if e.target in targets), None)


def name_of(kind: str, plugin: object) -> str:
    entry = entry_of(kind, plugin)
    return entry.name if entry else (plugin if isinstance(plugin, type) else type(plugin)).__name__


def table_of(kind: str, plugin: Settings) -> dict[str, Any]:
    """As a study file would give it, with all defaults."""
    return {"name": name_of(kind, plugin), **plugin.model_dump(mode="json")}


def credit(kind: str, plugin: object) -> str:
    """For a message: "prior 'tv' of package petmr-plugins". `plugin` may be its name."""
    entry = registry().entry(kind, plugin) if isinstance(plugin, str) else entry_of(kind, plugin)
    if entry is None:
        return f"{kind} '{name_of(kind, plugin)}'"
    return str(entry)


def configured(
    kind: str,
    name: object,
    settings: Mapping[str, Any] | None,
    where: str = "",
    folder: Path | None = None,
) -> Any:
    """`where` names the table, and its paths are relative to `folder`."""
    if not isinstance(name, str):
        raise InputError(f"{where or kind}.name cannot be {name!r}. Give a name in quotes.")
    with located(where) if where else nullcontext():
        cls = registry().entry(kind, name).load()
    with blamed(lambda: credit(kind, name)):
        return cls.from_table(settings or {}, where or kind, folder=folder, other_keys=["name"])
