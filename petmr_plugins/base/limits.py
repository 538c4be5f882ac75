"""Sizes beyond any scan, or this computer. A header that claims one is refused before memory is
taken for it."""

import math
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from .errors import InputError

GIB = 2**30
MOST_VALUES = 2**33
MOST_STORED_BINS = 2**40
"""A sinogram may be far larger than the memory, if it is reduced as it is read."""
MOST_VOXELS = 2**30
MOST_VOXELS_ON_AN_AXIS = 8192


def check_size(what: str, shape: Iterable[int], most: int = MOST_VALUES) -> None:
    """Refuse an array of `shape` with more than `most` values, or more than the memory holds.
    Readers call it before reading."""
    sizes = [int(size) for size in shape]
    check_count(what, sizes, most)
    if (count := math.prod(sizes)) > 2**24 and 4 * count > memory_limit():
        raise InputError(
            f"{_described(what, sizes)}, which need at least {4 * count / GIB:.1f} GiB of memory; "
            f"there are {memory_limit() / GIB:.1f}. Check the sizes that were given for it, or "
            "reduce them."
        )


def check_count(what: str, shape: Sequence[int], most: int) -> None:
    """For what need not be in memory."""
    if math.prod(map(int, shape)) > most:
        raise InputError(
            f"{_described(what, shape)}, above the limit of {most:,}. Check the sizes that were "
            "given for it."
        )


def _described(what: str, shape: Sequence[int]) -> str:
    return f"{what} would have {' × '.join(map(str, shape))} values"


def memory_limit() -> float:
    """In bytes: ``PETMR_MEMORY_GIB``, or else the least of the computer's and its container's."""
    if setting := os.environ.get("PETMR_MEMORY_GIB", "").strip():
        with suppress(ValueError):
            if float(setting) > 0:
                return float(setting) * GIB
        raise InputError(f"PETMR_MEMORY_GIB is '{setting}'. Set it to a number above 0.")
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _control_group_files():
        with suppress(OSError, ValueError):  # it may be absent, or say "max"
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _control_group_files() -> list[Path]:
    """Where Linux states the limits that a container or a batch system puts on this process."""
    files = []
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(place.lstrip("/"))
            files += [Path("/sys/fs/cgroup", controllers, g, name) for g in (group, *group.parents)]
    return files
