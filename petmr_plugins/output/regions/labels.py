"""A label image, read and checked."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.checksums import fingerprint
from ...base.errors import InputError, located
from ...maths.grid import Grid
from ...plugins.files import companions_of, read_image
from .names import read_names, table_beside

_LARGEST = 2**24 - 1
"""Images are read in single precision, which would merge larger labels."""


@dataclass(frozen=True, eq=False)
class Labels:
    path: Path
    grid: Grid
    values: Array
    """(region,), ascending."""
    names: list[str]
    """For each region."""
    voxels: Array
    """(voxel,): the flat index of each voxel that has a label."""
    regions: Array
    """(voxel,): its place in `values`."""

    @property
    def volumes_ml(self) -> Array:
        return np.bincount(self.regions) * voxel_ml(self.grid)


def voxel_ml(grid: Grid) -> float:
    return float(abs(np.linalg.det(grid.affine))) / 1000


def read_labels(path: Path) -> Labels:
    image = read_image(path)
    with located(path):
        _check(image.array)
    voxels = np.flatnonzero(image.array)
    values, regions = np.unique(image.array.ravel()[voxels].astype(int), return_inverse=True)
    return Labels(path, image.grid, values, _names(values.tolist(), path), voxels, regions)


def files_of(path: Path) -> list[Path]:
    """All that `read_labels` opens."""
    found = (path, *companions_of(path), table_beside(path))
    return [each.absolute() for each in found if each and each.is_file()]


def identity_of_labels(path: Path) -> dict[str, Any]:
    return fingerprint(path.absolute(), files_of(path))


def _check(array: Array) -> None:
    if np.iscomplexobj(array):
        raise InputError("is complex, so it holds no labels. Give a label image.")
    if (is_wrong := (array != np.rint(array)) | (array < 0) | (array > _LARGEST)).any():
        raise InputError(
            f"holds the value {array[is_wrong][0]:.9g}, and labels are whole numbers from 0 to "
            f"{_LARGEST:,}. Give a label image; if you resample it, take the nearest neighbour."
        )
    if not array.any():
        raise InputError("is zero everywhere, so it marks no region. Give a label image.")


def _names(values: list[int], path: Path) -> list[str]:
    given = read_names(table) if (table := table_beside(path)) else {}
    if table and not given.keys() & values:
        raise InputError(f"{table}: names no label of {path.name}. Correct it, or move it away.")
    return [given.get(value, f"region {value}") for value in values]
