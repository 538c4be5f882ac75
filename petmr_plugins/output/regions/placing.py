"""Labels follow the guide that they were drawn on, wherever loading has moved it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ...acquisition.alignment.transforms import motion_text
from ...base.arrays import Array
from ...base.errors import InputError, PetmrWarning, located, warn
from ...maths.grid import Grid, motion_between
from ...maths.image import Image
from ...plugins.files import read
from ...studyfile.schema import GuideTable
from .labels import Labels

_SAME_MM = 0.01


def placed(
    labels: Labels, guides: Mapping[str, Image], tables: Mapping[str, Mapping[str, Any]], frame: str
) -> Labels:
    """`tables` are the guides' settings, and `frame` is the study's frame of reference."""
    stated = {
        name: grid
        for name, guide in guides.items()
        if (grid := _stated_grid(name, tables.get(name, {}))) and grid.shape == guide.grid.shape
    }
    motions = {name: motion_between(grid, guides[name].grid) for name, grid in stated.items()}
    moved = [name for name, grid in stated.items() if not grid.matches(guides[name].grid)]
    if own := [name for name, grid in stated.items() if _same_voxels(labels.grid, grid)]:
        _note_following(labels, own, moved, motions)
        return replace(labels, grid=labels.grid.moved(motions[own[0]], frame))
    if frame and labels.grid.frame not in ("", frame):
        raise InputError(
            f"{labels.path}: is in another frame of reference than the study. Resample it onto "
            "a guide's grid."
        )
    if not any(_same_voxels(labels.grid, guide.grid) for guide in guides.values()):
        for name in moved:
            warn(
                f"{labels.path.name} is on no guide's grid, so it stays where its file puts it, "
                f"though {name} was {motion_text(motions[name], stated[name])}. If it was drawn "
                f"on {name}, resample it onto the grid of that file."
            )
    return labels


def _note_following(
    labels: Labels, own: list[str], moved: list[str], motions: Mapping[str, Array]
) -> None:
    first, *others = own
    grid = labels.grid.moved(motions[first])
    if first in moved:
        how = motion_text(motions[first], labels.grid)
        warn(f"{labels.path.name} has the grid of the guide {first}, and like that is {how}.")
    for name in others:
        if not grid.matches(labels.grid.moved(motions[name])):
            warn(
                f"{labels.path.name} has the grid of both {first} and {name}, which now lie apart. "
                f"It follows {first}. If it was drawn on {name}, list that guide first."
            )


def _stated_grid(name: str, table: Mapping[str, Any]) -> Grid | None:
    """None for a guide that came from Python."""
    if "image" not in table:
        return None
    options = {key: value for key, value in table.items() if key not in GuideTable.model_fields}
    # Loading has given the reader's warnings.
    with located(f"guides.{name}"), warnings.catch_warnings(action="ignore", category=PetmrWarning):
        image = read(Path(table["image"]), options)
    return image.grid if isinstance(image, Image) else None


def _same_voxels(one: Grid, other: Grid) -> bool:
    """In any order: a converter from DICOM to NIfTI swaps and flips the axes."""
    gaps = np.linalg.norm(one.corners_mm[:, None] - other.corners_mm, axis=-1)
    sizes = np.c_[one.shape, np.subtract(one.shape, 1) * one.voxel_size_mm]
    others = np.c_[other.shape, np.subtract(other.shape, 1) * other.voxel_size_mm]
    return bool(gaps.min(axis=1).max() < 2 * _SAME_MM) and any(
        np.allclose(sizes[list(order)], others, rtol=0, atol=4 * _SAME_MM)
        for order in permutations(range(3))
    )
