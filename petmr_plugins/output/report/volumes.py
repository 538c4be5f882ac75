"""Volumes, packed small enough to travel inside a page.

Each keeps its own grid, so that the viewer cuts it only once. A voxel is one byte, which stands
for  low + knee × sinh(byte × rate):  a hot spot then leaves most levels to the tissue.
"""

import base64
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...maths.grid import Grid, cropped
from ...maths.image import Image
from ...maths.resampling import resample

_MARGIN_MM = 12
_COARSER = 1.2
_LEAST_BYTES_PER_VOXEL = 0.4


def packed_volumes(
    images: Sequence[Image], body: Array, most_bytes: float
) -> tuple[list[dict[str, Any]], float]:
    """Their parts around `body`; and the voxel size, if they had to be coarsened, or else 0."""
    parts = [_cropped(image, body) for image in images]
    finest_mm, least_mm = min(part.grid.voxel_size_mm.min() for part in parts), 0.0
    while True:
        grids = [_coarsened(part.grid, least_mm) for part in parts]
        is_least = all(max(grid.shape) <= 2 for grid in grids)
        voxels = sum(math.prod(grid.shape) for grid in grids)
        if is_least or _LEAST_BYTES_PER_VOXEL * voxels <= most_bytes:
            volumes = [_packed(resample(*pair)) for pair in zip(parts, grids, strict=True)]
            if is_least or sum(len(volume["bytes"]) for volume in volumes) <= most_bytes:
                return volumes, least_mm
        least_mm = _COARSER * (least_mm or finest_mm)


def _cropped(image: Image, body: Array) -> Image:
    grid, ends = image.grid, (body.min(axis=0) - _MARGIN_MM, body.max(axis=0) + _MARGIN_MM)
    corners = grid.indices(np.where(list(np.ndindex(2, 2, 2)), *ends))
    first = np.floor(corners.min(axis=0)).clip(0, np.subtract(grid.shape, 1)).astype(int)
    stop = np.ceil(corners.max(axis=0) + 1).clip(first + 1, grid.shape).astype(int)
    box = tuple(map(slice, first, stop))
    return Image(
        np.nan_to_num(image.magnitude().array[box], posinf=0, neginf=0), cropped(grid, box)
    )


def _coarsened(grid: Grid, least_mm: float) -> Grid:
    """The same box, in voxels of about `least_mm` wherever they were smaller."""
    kept = grid.voxel_size_mm / np.maximum(grid.voxel_size_mm, least_mm)
    shape = np.rint(grid.shape * kept).clip(np.minimum(grid.shape, 2)).astype(int)
    growth = grid.shape / shape
    stretch = np.diag([*growth, 1.0])
    stretch[:3, 3] = (growth - 1) / 2
    return Grid(tuple(shape), grid.affine @ stretch)


def _packed(image: Image) -> dict[str, Any]:
    low = min(0.0, float(image.array.min()))
    span = float(image.array.max()) - low or 1.0
    knee = max(image.intensity / 2 - low, span / 1e4)
    rate = math.asinh(span / knee) / 255
    levels = np.rint(np.arcsinh((image.array - low) / knee) / rate).astype(np.uint8)
    return {
        "shape": image.grid.shape,
        "toIndex": np.linalg.inv(image.grid.affine)[:3].tolist(),
        "low": low,
        "knee": knee,
        "rate": rate,
        "bytes": base64.b64encode(zlib.compress(levels.tobytes(), 1)).decode(),
    }
