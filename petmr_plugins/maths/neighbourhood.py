"""Pairs of neighbouring voxels, and weights on them."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, blockwise, copied
from ..base.errors import InputError
from ..base.threads import in_threads
from .grid import Grid


class Neighbourhood:
    """The cube of `width`³ voxels around each voxel of `grid` (a square in 2D).

    Each pair is held once. An array of pair weights is float32 of shape (z, y, offset, x): the
    weight between a voxel and its neighbour at ``+offsets[offset]``.

    `within` marks the voxels that matter, such as a channel's support. Pairs that lie too far from
    them to have any effect there are skipped, and count as zero.
    """

    def __init__(self, grid: Grid, width: int = 3, within: Array | None = None) -> None:
        if width < 3 or width % 2 == 0:
            raise InputError(f"a neighbourhood cannot be {width} voxels wide. Use 3 or 5.")
        reach = [min(width // 2, size - 1) for size in grid.shape]
        steps = product(*(range(-r, r + 1) for r in reach))
        self.grid = grid
        self.offsets = np.array([s for s in steps if s > (0, 0, 0)], np.int64).reshape(-1, 3)
        """(offset, 3): index steps (z, y, x), one of each opposite pair."""
        self.distances_mm = np.linalg.norm(self.offsets @ grid.affine[:3, :3].T, axis=1)
        self.pairs_shape = (*grid.shape[:2], len(self.offsets), grid.shape[2])
        # A weight depends on the sums around both of its ends, so the margin is twice the reach.
        spans, count = _spans(grid.shape, within, width - 1), len(self.offsets)
        self._packed_rows = _rows(spans, spans, count)
        self._whole_rows = _rows(spans, _spans(grid.shape, None, 0), count)
        kept = int(np.diff(spans).sum()) * count
        self._packed_shape = self.pairs_shape if within is None else (kept,)

    @property
    def proximity(self) -> Array:
        """For each offset, 1 / distance: 1 for the nearest neighbours."""
        return self.distances_mm.min(initial=np.inf) / self.distances_mm

    def degrees(self, weights: Array) -> Array:
        """Σ_b weights_jb for each voxel j, over all its neighbours b."""
        return self._sums(weights, None)[0]

    def laplacian(self, weights: Array, image: Array) -> Array:
        """Σ_b weights_jb (image_j − image_b) for each voxel j."""
        if not np.iscomplexobj(image):
            return self._sums(weights, np.ascontiguousarray(image[None], np.float32))[0]
        parts = np.empty((2, *image.shape), np.float32)
        copied(image.real, parts[0])
        copied(image.imag, parts[1])
        return blockwise(
            _join, *self._sums(weights, parts), out=np.empty(image.shape, np.complex64)
        )

    def _sums(self, weights: Array, parts: Array | None) -> Array:
        from ..kernels.neighbours import pair_sums

        shape = (1, *self.grid.shape) if parts is None else parts.shape
        if (
            weights.shape not in (self.pairs_shape, self._packed_shape)
            or shape[1:] != self.grid.shape
        ):
            raise InputError(
                f"this neighbourhood takes weights of shape {self.pairs_shape}, or those of its "
                f"similarity_weights, and an image of shape {self.grid.shape}, but got "
                f"{weights.shape} and {shape[1:]}."
            )
        if not len(self.offsets):
            return np.zeros(shape, np.float32)
        weights, sums = np.ascontiguousarray(weights, np.float32), np.empty(shape, np.float32)
        layout = (self.offsets, self._rows(weights))
        in_threads(partial(pair_sums, weights.reshape(-1), *layout, parts, sums), shape[1])
        return sums

    def _rows(self, weights: Array) -> Array:
        return self._packed_rows if weights.ndim == 1 else self._whole_rows

    def uniform_weights(self, by_offset: Array) -> Array:
        """Pair weights that depend on the offset alone."""
        weights = np.empty(self.pairs_shape, np.float32)
        weights[...] = by_offset[:, None]
        return weights

    def similarity_weights(
        self,
        guides: Sequence[Array],
        by_offset: Array,
        floors: ArrayLike = 0.0,
        limits: ArrayLike = np.inf,
    ) -> Array:
        """Pair weights  by_offset × (ω_jb + ω_bj),  where

            ω_jb ∝ Π_k max(floors[k], exp(−(guides[k]_j − guides[k]_b)² / 2))

        sums to 1 over the neighbours b of j. Each guide is a real array on this grid, already
        divided by its kernel width; it is NaN where it has nothing to say.

        Guides with finite `limits` must confirm each other: the exponent of one is at most its
        limit times the sum of the others', wherever all of them have a say.

        With `within`, the skipped pairs take no memory: the array is then flat, and only this
        neighbourhood can read it.
        """
        from ..kernels.neighbours import LANES, scale_by_ends, similarities

        limits = np.full(len(guides), limits, np.float32)
        order, limited = np.argsort(limits), np.sort(limits[limits < np.inf])
        caps = -np.log(np.full(len(guides), floors, np.float32).clip(1e-30))
        stack = np.zeros((len(guides), math.prod(self.grid.shape) + LANES), np.float32)
        for row, index in zip(stack, order, strict=True):
            # With √½ in the guides, the kernel need not halve its squares.
            scaled = row[:-LANES].reshape(self.grid.shape)
            np.multiply(guides[index], np.float32(math.sqrt(0.5)), out=scaled)
        weights, shape = np.zeros(self._packed_shape, np.float32), self.grid.shape
        flat, layout = weights.reshape(-1), (self.offsets, self._rows(weights))
        bounds = (caps[order], limited if len(limited) > 1 else limited[:0])
        in_threads(partial(similarities, stack, *bounds, shape, *layout, flat), shape[0], pieces=4)
        with np.errstate(divide="ignore"):  # a voxel may have no pairs
            factors = (by_offset.astype(np.float32), 1 / self.degrees(weights))
        in_threads(partial(scale_by_ends, flat, *layout, *factors), shape[0], pieces=4)
        return weights


def _join(real: Array, imaginary: Array, out: Array) -> None:
    out.real, out.imag = real, imaginary


def _rows(counted: Array, stored: Array, offsets: int) -> Array:
    """Where the kernels find the pairs of each row, given the spans that count and are stored."""
    pitch = stored[..., 1] - stored[..., 0]
    starts = (np.cumsum(pitch).reshape(pitch.shape) - pitch) * offsets
    return np.dstack([counted, starts - stored[..., 0], pitch])


def _spans(shape: tuple[int, ...], within: Array | None, margin: int) -> Array:
    """(z, y, 2): the range of x in each row that covers `within` and its margin."""
    if within is None:
        return np.tile(np.array([0, shape[2]], np.int64), (*shape[:2], 1))
    if within.shape != shape:
        raise InputError(f"within has shape {within.shape} but the grid has {shape}.")
    from scipy.ndimage import minimum_filter

    within = within.astype(bool, copy=False)
    gaps = [  # from either end of the row
        np.where(within.any(axis=2), rows.argmax(axis=2) - margin, shape[2])
        for rows in (within, within[..., ::-1])
    ]
    before, after = (minimum_filter(gap, 2 * margin + 1).clip(0) for gap in gaps)
    return np.stack([before, np.maximum(before, shape[2] - after)], axis=-1).astype(np.int64)
