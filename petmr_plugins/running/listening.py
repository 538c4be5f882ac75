"""Following a long job, to show its progress."""

from ..model.result import Progress
from ..model.solvers import State


class Listener:
    """This one shows nothing."""

    def stage(self, description: str, iterations: int | None = None) -> None: ...

    def count(self, done: int) -> None: ...

    def iteration(self, state: State, progress: Progress) -> None: ...
