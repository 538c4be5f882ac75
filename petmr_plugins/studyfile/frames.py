"""Frames of reference. Two that differ are never taken to agree."""

from collections.abc import Mapping

from ..base.errors import InputError, warn
from ..maths.grid import Grid
from .schema import Placed


def stated_place(grid: Grid, table: Placed) -> Grid:
    """`grid` after the table's offset and then its transform."""
    grid = grid.shifted(table.offset_mm)
    return grid.moved(table.transform) if table.transform else grid


def common_frame(
    channels: Mapping[str, tuple[Placed, Grid]], images: Mapping[str, tuple[Placed, Grid]]
) -> str:
    """The one frame of all that the user did not place; empty if none of those names a frame."""
    free = {
        key: grid.frame
        for key, (table, grid) in {**channels, **images}.items()
        if not table.is_placed
    }
    known = {key: frame for key, frame in free.items() if frame}
    first = next(iter(known), "")
    for key, frame in known.items():
        if frame != known[first]:
            raise InputError(
                f"{key} and {first} are in different frames of reference, so their positions "
                "cannot be compared. Give one of them a transform, or register_to another. If "
                "they do agree, say so with offset_mm = [0, 0, 0]."
            )
    unknown = [key for key in channels if free.get(key) == ""]
    if first in images and unknown:
        warn(
            f"{' and '.join(unknown)} name{'s' * (len(unknown) == 1)} no frame of reference: that "
            f"of {first} is assumed. Check the overlay in the report. To confirm it, give "
            "offset_mm; if it is from another visit, use register_to."
        )
    return known.get(first, "")
