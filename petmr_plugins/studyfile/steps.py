"""What the steps from a study file to a study share."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from ..base.blame import blamed
from ..base.errors import located, noted_warnings
from ..base.threads import limit_libraries, serial_algebra
from ..model.scheduling import by_modality
from ..plugins.lookup import credit
from .parsing import Item

T = TypeVar("T")
Step = TypeVar("Step", bound=Callable[..., Any])


def step(function: Step) -> Step:
    """Its errors name the study file. Its warnings and its time go into its result's `source`."""

    @wraps(function)
    def noted(given: Any, *arguments: Any) -> Any:
        limit_libraries()
        started = time.perf_counter()
        with noted_warnings() as notes, located(given.source.path):
            result = function(given, *arguments)
        warnings = tuple(dict.fromkeys([*given.source.warnings, *notes]))
        seconds = given.source.loading_seconds + time.perf_counter() - started
        source = replace(result.source, warnings=warnings, loading_seconds=seconds)
        return replace(result, source=source)

    return cast(Step, noted)


def for_channels(
    work: Callable[[str], T], items: Mapping[str, Item[Any]], *, may_share: bool = True
) -> dict[str, T]:
    """``work(name)`` for each: PET beside MR, if all their plugins are safe for threads."""
    at_once = may_share and all(item.is_thread_safe for item in items.values())
    with serial_algebra() if at_once else nullcontext():
        return by_modality(work, {n: item.table for n, item in items.items()}, at_once=at_once)


@contextmanager
def making(item: Item[Any]) -> Iterator[None]:
    """Says which channel's model failed."""
    culprit = f"{item.where}: its model, by {credit('backend', item.table.backend)},"
    with located(item.where), blamed(lambda: culprit):
        yield
