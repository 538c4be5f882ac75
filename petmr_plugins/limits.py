"""Sizes beyond any scan. A header that claims one is refused before memory is taken for it."""

import math
from collections.abc import Iterable

from .errors import InputError

MOST_VALUES = 2**33
MOST_VOXELS = 2**30
MOST_VOXELS_ON_AN_AXIS = 8192


def check_size(what: str, shape: Iterable[int], most: int = MOST_VALUES) -> None:
    """Refuse an array of `shape` with more than `most` values. Readers call it before reading."""
    sizes = [int(size) for size in shape]
    if math.prod(sizes) > most:
        raise InputError(
            f"{what} would have {' × '.join(map(str, sizes))} values, above the limit of "
            f"{most:,}. Check the sizes that were given for it."
        )
