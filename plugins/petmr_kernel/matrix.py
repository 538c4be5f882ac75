"""The kernel matrix K, as an operator."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Self

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

_FAINTEST = 1e-9
"""Of the largest coefficient: the least by which the hybrid term divides."""


class KernelMatrix(petmr.LinearOperator):
    """K_jb ∝ exp(−(d_jb² / σ_d² + Σ_k ‖v_j^k − v_b^k‖² + ‖z_j − z_b‖² / (σ_p z_j)²) / 2)

    for the voxels b in the cube of `width`³ around j. Each row sums to 1, and rows and columns
    outside `support` are 0. d is the distance and σ_d is `distance_mm`. Each v^k is one of
    `guides`, on `grid` and already divided by its σ; it is NaN where it has nothing to say. z
    enters with `hybridised`. The norms run over `features` voxels: j, and those after it in its
    cube.
    """

    takes_batches = True

    def __init__(
        self,
        grid: petmr.Grid,
        support: Array,
        guides: Sequence[Array],
        *,
        width: int,
        distance_mm: float,
        features: int = 1,
    ) -> None:
        from .sums import LANES

        super().__init__(grid.shape, grid.shape, np.float32)
        reach = np.minimum(width // 2, np.array(grid.shape) - 1)
        offsets = np.array(list(product(*(range(-r, r + 1) for r in reach))))
        distances_mm = np.linalg.norm(offsets @ grid.affine[:3, :3].T, axis=1)
        self._distance_terms = np.float32((distances_mm / distance_mm) ** 2 / 2)

        # A margin after each row and slice is also the margin before the next.
        margin = reach * (2 if features > 1 else 1)
        self._box = tuple(grid.shape + margin)
        strides = np.array([self._box[1] * self._box[2], self._box[2], 1])
        self._lead = LANES * math.ceil(margin @ strides / LANES)
        self._pitch = 2 * self._lead + LANES * math.ceil(math.prod(self._box) / LANES)
        self._jumps = offsets @ strides
        self._patch = self._jumps[len(offsets) // 2 :][:features]

        self._support = support
        self._blocks = LANES * np.flatnonzero(self._flat([support]).reshape(-1, LANES).any(axis=1))
        self._guides = self._flat(guides, np.nan) * np.float32(math.sqrt(0.5))
        self._guide_features = np.add.outer(self._pitch * np.arange(len(guides)), self._patch)
        self._own = self._own_scale = self._flat([])
        self._row_factors: Array | None = None

    def hybridised(self, image: Array, sigma: float) -> Self:
        """This kernel, with z = `image` and σ_p = `sigma` in place of any that it has."""
        twin, image = copy.copy(self), image / (image.max() or 1)
        vars(twin).pop("gram", None)
        twin._own = self._flat([image], np.nan)
        twin._own_scale = self._flat([math.sqrt(0.5) / sigma / np.maximum(image, _FAINTEST)])
        twin._row_factors = None
        return twin

    def forward(self, x: Array) -> Array:
        result = np.empty_like(x)
        for image, out in zip(x, result, strict=True):
            # The sums of the rows come with the same pass, which halves the cost of a new kernel.
            sums, totals = self._sums([image * self._support, self._support], is_transposed=False)
            if self._row_factors is None:
                self._row_factors = self._support / np.where(self._support, totals, 1)
            np.multiply(sums, self._row_factors, out=out)
        return result

    def adjoint(self, y: Array) -> Array:
        if self._row_factors is None:
            self(self._support)
        result = np.empty_like(y)
        for first in range(0, len(y), 2):
            pair = slice(first, first + 2)
            sums = self._sums(y[pair] * self._row_factors, is_transposed=True)
            np.multiply(sums[: len(y[pair])], self._support, out=result[pair])
        return result

    def _sums(self, images: Sequence[Array] | Array, *, is_transposed: bool) -> Array:
        """Of one image or two. One pass serves two, at next to no further cost."""
        from .sums import weighted_sums

        flat = self._flat([images[0], images[-1]])
        sums = np.zeros_like(flat)
        own_features = self._patch if len(self._own) else self._patch[:0]
        work = partial(
            weighted_sums,
            *(self._blocks, self._jumps, self._distance_terms),
            *(self._guides, self._guide_features.ravel()),
            *(self._own, own_features, self._own_scale),
            *(is_transposed, flat, sums),
        )
        petmr.in_threads(work, len(self._blocks), pieces=4)
        return self._voxels(sums)

    def _flat(self, images: Sequence[Array], outside: float = 0.0) -> Array:
        """(image, voxel), in the layout of `weighted_sums`."""
        flat = np.full((len(images), self._pitch), outside, np.float32)
        for voxels, image in zip(self._voxels(flat), images, strict=True):
            voxels[...] = image
        return flat

    def _voxels(self, flat: Array) -> Array:
        """A view (image, z, y, x), without the margins."""
        boxes = flat[:, self._lead : self._lead + math.prod(self._box)]
        return boxes.reshape(len(flat), *self._box)[:, *map(slice, self.input_shape)]
