"""Rigid transforms as users give them, and as they are reported."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import InputError
from ...maths.grid import Grid
from .registration import import_simpleitk


def rigid(matrix: ArrayLike) -> Array:
    """`matrix` as a 4 × 4 array, once it is known only to turn and shift."""
    try:
        transform = np.array(matrix, float)
    except (ValueError, TypeError):
        transform = np.empty(0)
    if (
        transform.shape != (4, 4)
        or not np.isfinite(transform).all()
        or (transform[3] != (0, 0, 0, 1)).any()
    ):
        raise InputError(
            "a transform is four rows of four numbers, the last [0, 0, 0, 1]. Give that"
        )
    turn = transform[:3, :3]
    if not np.allclose(turn @ turn.T, np.eye(3), atol=2e-3) or np.linalg.det(turn) < 0:
        raise InputError("the transform scales, shears or mirrors. Give a rigid one")
    left, _, right = np.linalg.svd(turn)  # undoes the rounding of typed numbers
    transform[:3, :3] = left @ right
    return transform


def read_transform(path: Path) -> Array:
    """An ITK transform, as 3D Slicer and ANTs save it. It maps the other way, so it is inverted."""
    sitk = import_simpleitk()
    try:
        stored = sitk.ReadTransform(str(path))
        if not stored.IsLinear():
            raise InputError(f"{path.name} is not rigid. Save a rigid transform")
        points = np.array([stored.TransformPoint(p.tolist()) for p in (*np.eye(3), np.zeros(3))])
    except RuntimeError:
        raise InputError(
            f"{path.name} is not a 3D ITK transform. Save it as .tfm, or give the matrix"
        ) from None
    return np.linalg.inv(rigid([*np.c_[(points[:3] - points[3]).T, points[3]], (0, 0, 0, 1)]))


def degrees_of(transform: Array) -> float:
    return float(np.degrees(np.arccos(np.clip((np.trace(transform[:3, :3]) - 1) / 2, -1, 1))))


def motion_text(transform: Array, grid: Grid) -> str:
    shift = grid.moved(transform).centre_mm - grid.centre_mm
    millimetres = ", ".join(f"{round(mm, 1) + 0.0:g}" for mm in shift)
    return f"moved by ({millimetres}) mm and turned by {degrees_of(transform):.1f}°"
