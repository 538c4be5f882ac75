"""What any function of arrays owes its caller: to leave them alone, and to answer alike twice."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...model.priors import Images
from ...model.study import Study
from .findings import Fault

_SAME = 1e-5


def copies(arrays: Images) -> dict[str, Array]:
    return {name: np.array(array) for name, array in arrays.items()}


def distance(found: Any, expected: Any) -> float:
    """Relative, between numbers, arrays or dicts of those."""
    if isinstance(expected, Mapping):
        return float(np.max([distance(found[key], expected[key]) for key in expected]))
    expected = np.asarray(expected, np.complex128)
    gap = np.linalg.norm(np.ravel(np.where(found == expected, 0, found - expected)))
    return float(gap and gap / max(np.linalg.norm(expected.ravel()), gap / 1e3))


def check_unchanged(
    what: str, call: Callable[[Images], object], arrays: Images, study: Study | None = None
) -> None:
    given = copies(arrays)
    watched = {f"its input '{name}'": array for name, array in given.items()}
    if study:
        watched |= {f"the data of channel '{n}'": each.data for n, each in study.channels.items()}
        watched |= {f"the guide '{n}'": each.array for n, each in study.guides.items()}
    before, members = copies(watched), dict(given)
    call(given)
    for label, array in watched.items():
        if not np.array_equal(array, before[label]):
            array[...] = before[label]
            raise Fault(
                f"{what} changed {label} in place. Work on a copy, and look for an operator such "
                "as *= or -="
            )
    if given.keys() != members.keys() or any(given[key] is not members[key] for key in members):
        raise Fault(f"{what} changed the dict that it was given. Build a new one")


def check_repeatable(what: str, call: Callable[[Images], Any], arrays: Images) -> None:
    first = call(copies(arrays))
    kept = copies(first) if isinstance(first, Mapping) else np.array(first)
    call({name: array * np.float32(0.9) for name, array in arrays.items()})
    if distance(first, kept) > 0:
        raise Fault(f"a later call of {what} changed an earlier result. Return new arrays")
    if (gap := distance(call(copies(arrays)), kept)) > _SAME:
        raise Fault(
            f"{what} gave results {gap:.2g} apart for the same input. Seed any random numbers, "
            "and keep nothing from one call to the next"
        )
