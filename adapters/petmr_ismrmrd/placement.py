"""Where the readouts' slices lie in the patient."""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .protocol import Protocol

_DIRECTIONS = ("slice_dir", "phase_dir", "read_dir")
_TOLERANCE_MM = 0.05
_CHOOSE = "Choose one with the key slice."


def place(
    heads: Array, protocol: Protocol, shape: Array, voxel_size_mm: Array, name: str
) -> tuple[petmr.Grid, dict[int, int]]:
    """The grid of all slices, whose own grids are alike, and each slice counter's index in it."""
    numbers, first, each = np.unique(heads["idx"]["slice"], return_index=True, return_inverse=True)
    if not all(np.isfinite(heads[key]).all() for key in (*_DIRECTIONS, "position")):
        raise InputError("its positions or directions are not finite. Convert the data again.")
    positions = heads["position"][first].astype(np.float64)
    if any(
        np.abs(heads[k] - heads[k][first][each]).max() > 1e-2 for k in (*_DIRECTIONS, "position")
    ):
        raise InputError("its readouts differ in position or direction. Save each slab on its own.")
    if any(np.ptp(heads[key], axis=0).max() > 1e-3 for key in _DIRECTIONS):
        raise InputError(f"its slices are not parallel, so they form no volume. {_CHOOSE}")
    directions = _directions(heads[0], protocol, name)
    order, shape, voxel_size_mm = np.zeros(1, int), shape.copy(), voxel_size_mm.copy()
    if len(numbers) > 1:
        if shape[0] > 1:
            raise InputError(f"holds {len(numbers)} slabs, and a channel is one volume. {_CHOOSE}")
        if np.ptp(positions, axis=0).max() < _TOLERANCE_MM:
            petmr.warn(f"{name} gives no slice positions: they are taken in order, without gaps.")
            steps = np.arange(len(numbers)) - len(numbers) // 2
            positions = positions + np.outer(steps * voxel_size_mm[0], directions[0])
        order = np.argsort(positions @ directions[0])
        shape[0], voxel_size_mm[0] = len(numbers), _spacing(positions[order], directions[0])
    centre = positions[order[len(order) // 2]]
    if protocol.table_offset_mm is not None:
        centre = centre + protocol.table_offset_mm
    grid = petmr.Grid.centred(tuple(shape), voxel_size_mm, centre, directions)
    indices = {int(number): index for index, number in enumerate(numbers[order])}
    return petmr.Grid(grid.shape, grid.affine, protocol.frame), indices


def _directions(head: Array, protocol: Protocol, name: str) -> Array:
    directions = np.array([head[key] for key in _DIRECTIONS], np.float64)
    if not directions.any():
        petmr.warn(f"{name} has no axis directions: an axial orientation is assumed.")
        return np.eye(3)[::-1]
    if not np.allclose(directions @ directions.T, np.eye(3), atol=1e-3):
        raise InputError(
            "its read, phase and slice directions are not perpendicular unit vectors. "
            "Convert the data again."
        )
    # Siemens' directions hold for a forward FFT from k-space to the image, and ours is the inverse.
    return -directions if protocol.vendor == "siemens" else directions


def _spacing(positions: Array, normal: Array) -> float:
    spacing = float((positions[-1] - positions[0]) @ normal) / (len(positions) - 1)
    even = positions[0] + np.outer(np.arange(len(positions)) * spacing, normal)
    if np.abs(positions - even).max() > _TOLERANCE_MM:
        raise InputError(f"its slices are not evenly spaced along their normal. {_CHOOSE}")
    return spacing
