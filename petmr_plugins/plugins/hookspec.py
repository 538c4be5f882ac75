"""The hooks that a plugin can implement.

A plugin is a module named by an entry point in the group ``petmr``. It is imported whenever
plugins are listed, so it should be light: name classes by their import path.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import pluggy

if TYPE_CHECKING:
    from ..model.data.scanner import Scanner
    from ..model.result import Progress
    from ..model.solvers import State
    from ..model.study import Study

hookspec = pluggy.HookspecMarker("petmr")
hookimpl = pluggy.HookimplMarker("petmr")


class Plugin(NamedTuple):
    """A named class that a hook offers."""

    name: str
    target: type | str
    """The class, or ``"module:Class"`` to import it only when it is used."""
    summary: str = ""
    """One line for ``petmr plugins``."""
    unavailable: str | None = None
    """If it cannot run here: why, and how to get what it lacks."""


@hookspec
def petmr_priors() -> Iterable[Plugin]:  # type: ignore[empty-body]
    """Offer subclasses of `Prior`."""


@hookspec
def petmr_solvers() -> Iterable[Plugin]:  # type: ignore[empty-body]
    """Offer subclasses of `Solver`."""


@hookspec
def petmr_models() -> Iterable[Plugin]:  # type: ignore[empty-body]
    """Offer subclasses of `ChannelModel`, which build or change a channel."""


@hookspec
def petmr_backends() -> Iterable[Plugin]:  # type: ignore[empty-body]
    """Offer classes that follow `PetBackend`, `MrBackend` or both."""


@hookspec
def petmr_readers() -> Iterable[Plugin]:  # type: ignore[empty-body]
    """Offer subclasses of `Reader`."""


@hookspec
def petmr_writers() -> Iterable[Plugin]:  # type: ignore[empty-body]
    """Offer subclasses of `Writer`."""


@hookspec
def petmr_scanners() -> Iterable[Scanner]:  # type: ignore[empty-body]
    """Offer PET scanners, for headers that name one without giving its dimensions."""


@hookspec
def petmr_iteration(study: Study, state: State, progress: Progress) -> None:
    """Observe each iteration of every reconstruction. The images are read-only."""
