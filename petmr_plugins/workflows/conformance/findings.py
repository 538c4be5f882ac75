"""What a check is, and how it ends."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, TypeAlias

Checks: TypeAlias = Iterator[tuple[str, Callable[[], object]]]
"""Each has a title, and passes unless it raises."""


class Fault(Exception):
    """What is wrong, in the words of the plugin's author."""


class Skip(Exception):
    """Why a check cannot run."""


class Finding(NamedTuple):
    title: str
    outcome: Literal["passed", "failed", "skipped"]
    remark: str = ""

    def __str__(self) -> str:
        word = {"passed": "ok", "failed": "FAILED", "skipped": "skipped"}[self.outcome]
        return f"{word:7}  {self.title}" + (f": {self.remark}" if self.remark else "")
