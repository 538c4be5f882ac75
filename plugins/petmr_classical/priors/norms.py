"""Norms that tie the gradients of several channels together, each on its own grid.

Voxels are grouped into cells: the voxels of the coarsest grid, continued beyond its faces. No image
is interpolated, so the norms stay convex and their proximal maps exact.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .differences import axes_of


class VoxelNorm:
    """Σ_c √weight_c Σ_voxels ‖field‖: each voxel is a cell of its own."""

    def __init__(self, weights: Mapping[str, float]) -> None:
        self._roots = {name: np.float32(np.sqrt(weight)) for name, weight in weights.items()}

    def value(self, fields: Images) -> float:
        return sum(float(self._roots[n] * _lengths(f).sum(dtype=float)) for n, f in fields.items())

    def shrink(self, fields: Images, step: float) -> None:
        for name, field in fields.items():
            field *= _factors(_lengths(field), np.float32(step) * self._roots[name])


class CellNorm:
    """Σ_cells √(Σ weight) ‖G‖, where the rows of G are the vectors of all voxels in the cell.

    This is the Frobenius norm, which favours edges in the same places.
    """

    def __init__(self, grids: Mapping[str, petmr.Grid], weights: Mapping[str, float]) -> None:
        self.cells, count = _cells_of(grids)
        totals = (weights[n] * np.bincount(c, minlength=count) for n, c in self.cells.items())
        self.roots = np.sqrt(sum(totals, np.zeros(()))).astype(np.float32)

    def value(self, fields: Images) -> float:
        return petmr.inner(self.roots, self._lengths(fields))

    def shrink(self, fields: Images, step: float) -> None:
        """The proximal map of `step` × the norm, in place."""
        factors = _factors(self._lengths(fields), np.float32(step) * self.roots)
        for name, field in fields.items():
            field *= factors[self.cells[name]].reshape(field.shape[1:])

    def _lengths(self, fields: Images) -> Array:
        from ..kernels.cells import add_energies

        energies = np.zeros_like(self.roots)
        for name, field in fields.items():
            add_energies(_parts(field), self.cells[name], energies)
        return np.sqrt(energies)


class NuclearNorm:
    """`norm` with the sum of G's singular values for ‖G‖, which favours parallel edges."""

    def __init__(self, grids: Mapping[str, petmr.Grid], norm: CellNorm) -> None:
        self._cells, self._roots = norm.cells, norm.roots
        self._axes = {name: grid.directions[axes_of(grid)] for name, grid in grids.items()}

    def value(self, fields: Images) -> float:
        return petmr.inner(self._roots, self._spectra(fields, 0)[1])

    def shrink(self, fields: Images, step: float) -> None:
        from ..kernels.cells import apply_matrices

        matrices, _ = self._spectra(fields, step)
        for name, field in fields.items():
            parts, cells = _parts(field), self._cells[name]
            work = partial(apply_matrices, parts, cells, self._axes[name], matrices, parts)
            petmr.in_threads(work, len(cells))

    def _spectra(self, fields: Images, step: float) -> tuple[Array, Array]:
        from ..kernels.cells import add_moments, shrink_spectra

        matrices, norms = np.zeros((len(self._roots), 3, 3)), np.empty_like(self._roots)
        for name, field in fields.items():
            add_moments(_parts(field), self._cells[name], self._axes[name], matrices)
        work = partial(shrink_spectra, matrices, np.float32(step) * self._roots, norms)
        petmr.in_threads(work, len(norms), pieces=8)
        return matrices, norms


def _cells_of(grids: Mapping[str, petmr.Grid]) -> tuple[dict[str, Array], int]:
    coarsest = max(grids.values(), key=lambda grid: np.prod(grid.voxel_size_mm))
    corners = np.concatenate([coarsest.indices(grid.corners_mm) for grid in grids.values()])
    low = np.floor(corners.min(axis=0)).astype(int)
    shape = np.ceil(corners.max(axis=0)).astype(int) - low + 1
    cells = {}
    for name, grid in grids.items():
        to_cells = np.linalg.solve(coarsest.affine, grid.affine)
        flat = np.zeros(grid.shape, np.int64)
        indices = np.ogrid[tuple(map(slice, grid.shape))]
        for row, first, size in zip(to_cells[:3], low, shape, strict=True):
            # A voxel on the face between two cells goes to one of them, whatever the rounding.
            place = sum(step * index for step, index in zip(row[:3], indices, strict=True))
            flat = flat * size + np.floor(place + (row[3] - first + 0.5001)).astype(np.int64)
        cells[name] = flat.reshape(-1)
    # Only the cells that hold a voxel are kept.
    used = np.zeros(np.prod(shape), bool)
    for each in cells.values():
        used[each] = True
    numbers = np.cumsum(used, dtype=np.uint32) - np.uint32(1)
    return {name: numbers[each] for name, each in cells.items()}, int(used.sum())


def _parts(field: Array) -> Array:
    return field.view(np.float32).reshape(len(field), field[0].size, -1)


def _lengths(field: Array) -> Array:
    pairs = field.view(np.float32)
    squares = np.einsum("i...,i...->...", pairs, pairs)
    return np.sqrt(squares[..., ::2] + squares[..., 1::2] if np.iscomplexobj(field) else squares)


def _factors(lengths: Array, thresholds: Array | np.floating) -> Array:
    return (lengths - thresholds).clip(0) / np.maximum(lengths, np.float32(1e-30))
