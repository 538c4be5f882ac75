"""How much of each region lies in each voxel of another grid."""

from itertools import product
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...maths.grid import Grid
from .labels import Labels, voxel_ml

_OBLIQUE_CUTS = 2
_MOST_PIECES = 200_000
"""At a time, to bound the memory."""


def overlap_ml(labels: Labels, grid: Grid) -> Any:
    """A sparse matrix (region, voxel of `grid`).

    Each labelled voxel is cut into pieces no larger than a voxel of `grid`, and each piece is
    shared among the eight that it may reach, as a box along their axes. That is exact for parallel
    grids. Oblique ones are cut finer.
    """
    from scipy.sparse import csr_array

    to_grid = np.linalg.solve(grid.affine, labels.grid.affine)
    steps, origin = to_grid[:3, :3], to_grid[:3, 3]
    cuts = _cuts(steps)
    offsets = (np.indices(cuts.tolist()).reshape(3, -1).T + 0.5) / cuts - 0.5
    widths = np.linalg.norm(steps / cuts, axis=1).clip(max=1)
    shape = (len(labels.values), int(np.prod(grid.shape)))
    total, batch = csr_array(shape), max(1, _MOST_PIECES // len(offsets))
    for first in range(0, len(labels.voxels), batch):
        part = slice(first, first + batch)
        indices = np.transpose(np.unravel_index(labels.voxels[part], labels.grid.shape))
        centres = (indices[:, None] + offsets).reshape(-1, 3) @ steps.T + origin
        pieces, voxels, shares = _shared_out(centres, widths, grid.shape)
        total += csr_array((shares, (labels.regions[part][pieces // len(offsets)], voxels)), shape)
    return total * (voxel_ml(labels.grid) / len(offsets))


def _cuts(steps: Array) -> Array:
    """Into how many pieces, along each axis of the labels."""
    lengths = np.linalg.norm(steps, axis=0)
    is_parallel = np.allclose(np.abs(steps).sum(axis=0), lengths, rtol=1e-4)
    return np.ceil(lengths * (1 if is_parallel else _OBLIQUE_CUTS) - 1e-4).astype(int).clip(1)


def _shared_out(centres: Array, widths: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """For each meeting of a box and a voxel: the box, the flat voxel, and its share of the box."""
    lower = centres - widths / 2 + 0.5  # so that voxel i reaches from i to i + 1
    first = np.floor(lower).astype(int)
    in_first = ((first + 1 - lower) / widths).clip(max=1)
    found = []
    for step in product((0, 1), repeat=3):
        voxels, shares = first + step, np.where(step, 1 - in_first, in_first).prod(axis=1)
        boxes = np.flatnonzero((shares > 0) & ((voxels >= 0) & (voxels < shape)).all(axis=1))
        found.append((boxes, np.ravel_multi_index(voxels[boxes].T, shape), shares[boxes]))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
