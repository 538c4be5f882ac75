"""Pairs of neighbouring voxels, and weights on them."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import InputError
from .grid import Grid
from .threads import in_threads


class Neighbourhood:
    """The cube of `width`³ voxels around each voxel of `grid` (a square in 2D).

    Each pair is held once. An array of pair weights is float32 of shape (z, y, offset, x): the
    weight between a voxel and its neighbour at ``+offsets[offset]``.
    """

    def __init__(self, grid: Grid, width: int = 3) -> None:
        if width < 3 or width % 2 == 0:
            raise InputError(f"a neighbourhood cannot be {width} voxels wide. Use 3 or 5.")
        reach = [min(width // 2, size - 1) for size in grid.shape]
        steps = product(*(range(-r, r + 1) for r in reach))
        self.grid = grid
        self.offsets = np.array([s for s in steps if s > (0, 0, 0)], np.int64).reshape(-1, 3)
        """(offset, 3): index steps (z, y, x), one of each opposite pair."""
        self.distances_mm = np.linalg.norm(self.offsets @ grid.affine[:3, :3].T, axis=1)
        self.pairs_shape = (*grid.shape[:2], len(self.offsets), grid.shape[2])

    def weighted_sum(self, weights: Array, image: Array) -> Array:
        """Σ_b weights_jb image_b for each voxel j, over all its neighbours b."""
        from .kernels.neighbours import weighted_sum

        if weights.shape != self.pairs_shape or image.shape != self.grid.shape:
            raise InputError(
                f"this neighbourhood takes weights of shape {self.pairs_shape} and an image of "
                f"shape {self.grid.shape}, but got {weights.shape} and {image.shape}."
            )
        if np.iscomplexobj(image):
            total = np.empty(image.shape, np.complex64)
            total.real = self.weighted_sum(weights, image.real)
            total.imag = self.weighted_sum(weights, image.imag)
            return total
        weights, image = (np.ascontiguousarray(a, np.float32) for a in (weights, image))
        total = np.empty_like(image)
        in_threads(partial(weighted_sum, weights, self.offsets, image, total), len(image))
        return total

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
        limit times the sum of the others', wherever another has a say.
        """
        from .kernels.neighbours import gaussian_exponents, scale_by_ends

        stack = np.array(guides, np.float32).reshape(len(guides), *self.grid.shape)
        caps = -np.log(np.full(len(guides), floors, np.float32).clip(1e-30))
        limits = np.full(len(guides), limits, np.float32)
        weights = np.empty(self.pairs_shape, np.float32)

        def similarities(start: int, stop: int) -> None:
            for z in range(start, stop):
                gaussian_exponents(stack, caps, limits, self.offsets, weights, z, z + 1)
                np.exp(weights[z], out=weights[z])

        in_threads(similarities, len(weights))
        totals = self.weighted_sum(weights, np.ones(self.grid.shape, np.float32))
        factors = by_offset.astype(np.float32)
        with np.errstate(divide="ignore"):  # a grid of one voxel has no pairs
            scale = partial(scale_by_ends, weights, self.offsets, factors, 1 / totals)
        in_threads(scale, len(weights))
        return weights
