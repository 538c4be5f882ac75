"""A progress bar with the time left, on standard error and only on a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from ..jobs import Listener
from ..result import Progress
from ..solvers import State


class _Bar:
    def __init__(self, display: bars.Progress) -> None:
        self._display = display

    def stage(self, description: str, iterations: int | None = None) -> None:
        for task in self._display.task_ids:
            self._display.remove_task(task)
        self._display.add_task(description, total=iterations, status="")

    def iteration(self, state: State, progress: Progress) -> None:
        (task,) = self._display.tasks
        # The first iteration includes compilation and pilot images, so it would mislead.
        if progress.iteration == 1:
            self._first_seconds = progress.seconds
        status = f"{progress.iteration}/{task.total:.0f}"
        if progress.iteration > 1 and task.total:
            each = (progress.seconds - self._first_seconds) / (progress.iteration - 1)
            minutes, seconds = divmod(round(each * (task.total - progress.iteration)), 60)
            status += f", {minutes}:{seconds:02} left"
        self._display.update(task.id, completed=progress.iteration, status=status)


@contextmanager
def progress_display() -> Iterator[Listener]:
    with bars.Progress(
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[status]}"),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    ) as display:
        yield _Bar(display)
