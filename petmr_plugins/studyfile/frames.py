"""Frames of reference. Two that differ are never taken to agree."""

from collections.abc import Mapping

import numpy as np

from ..base.errors import InputError, warn
from ..maths.grid import Grid
from ..model.data.geometry import SinogramGeometry, gantry_to_patient
from .schema import Placed

_HEAD_FIRST = gantry_to_patient("HFS")[2::-1, :3]


def stated_place(grid: Grid, table: Placed) -> Grid:
    """`grid` after the table's offset and then its transform."""
    grid = grid.shifted(table.offset_mm)
    return grid.moved(table.transform) if table.transform else grid


def note_stir_origin(grid: Grid, geometry: SinogramGeometry, label: str) -> None:
    """In the NIfTI that STIR writes, 0 is the middle voxel of the first plane, though STIR itself
    takes the middle plane to lie in the middle of the scanner."""
    last, middle = grid.shape[0] - 1, [n // 2 for n in grid.shape[1:]]
    ends = grid.positions([(0, *middle), (last, *middle)])
    # Zooming can move STIR's origin within the plane, by a part of a voxel.
    is_on_axis = np.abs(ends[:, :2]).max() < grid.voxel_size_mm[1:].max()
    if not (last and is_on_axis and np.abs(ends[:, 2]).min() < 1e-3):
        return
    offset_mm = np.subtract(geometry.offset_mm, (0, 0, ends[:, 2].mean().round(3))) + 0.0
    cure = f"centre it in the scanner with offset_mm = [{', '.join(f'{x:g}' for x in offset_mm)}]"
    if geometry.patient_position != "HFS" and np.allclose(grid.directions, _HEAD_FIRST, atol=1e-3):
        cure = "it took the patient to lie HFS, and the image is mirrored too: give its .hv file"
    warn(
        f"{label} has its origin in an end plane, as STIR writes it. If STIR did, {cure}. "
        "If it lies right, say so with offset_mm = [0, 0, 0]."
    )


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
