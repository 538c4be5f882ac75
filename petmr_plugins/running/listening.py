"""Following a long job, to show its progress."""

from typing import Protocol

from ..model.result import Progress
from ..model.solvers import State


class Listener(Protocol):
    def stage(self, description: str, iterations: int | None = None) -> None: ...

    def count(self, done: int) -> None: ...

    def iteration(self, state: State, progress: Progress) -> None: ...


class Quiet:
    """A `Listener` that shows nothing."""

    def stage(self, description: str, iterations: int | None = None) -> None: ...

    def count(self, done: int) -> None: ...

    def iteration(self, state: State, progress: Progress) -> None: ...
