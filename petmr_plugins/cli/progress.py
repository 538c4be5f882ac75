"""A long job at the terminal: its progress bar, on standard error, and its interruption."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich import progress as bars
from rich.console import Console

from ..model.result import Progress
from ..model.solvers import State
from ..running.listening import Listener


class _Bar(Listener):
    def __init__(self, display: bars.Progress) -> None:
        self._display = display
        self._first: Progress | None = None

    def stage(self, description: str, iterations: int | None = None) -> None:
        for task in self._display.task_ids:
            self._display.remove_task(task)
        self._first = None
        self._display.add_task(description, total=iterations, status="")

    def count(self, done: int) -> None:
        (task,) = self._display.tasks
        self._display.update(task.id, completed=done, status=f"{done}/{task.total:.0f}")

    def iteration(self, state: State, progress: Progress) -> None:
        (task,) = self._display.tasks
        # The first iteration includes compilation and pilot images, so it would mislead.
        first = self._first = self._first or progress
        status = f"{progress.iteration}/{task.total:.0f}"
        if progress is not first and task.total:
            each = (progress.seconds - first.seconds) / (progress.iteration - first.iteration)
            minutes, seconds = divmod(round(each * (task.total - progress.iteration)), 60)
            status += f", {minutes}:{seconds:02} left"
        self._display.update(task.id, completed=progress.iteration, status=status)


@contextmanager
def progress_display() -> Iterator[Listener]:
    if not sys.stderr.isatty():
        yield Listener()
        return
    # The bar gets its own descriptor, since adapters mute the standard one around toolkits.
    with os.fdopen(os.dup(2), "w", errors="replace") as terminal:
        display = bars.Progress(
            bars.TextColumn("{task.description}"),
            bars.BarColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[status]}"),
            console=Console(file=terminal, stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        with display:
            yield _Bar(display)


@contextmanager
def terminating_like_ctrl_c() -> Iterator[None]:
    """A batch system asks a job to end with SIGTERM, shortly before it kills it."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield
