"""The rigid pose near a known one at which an image is most like some others.

Within each block of a few centimetres, the image is fitted as a constant plus a mix of the others.
So neither shading nor a contrast that changes from place to place matters. The cost is

    Σ over blocks of  points / 2 × log(1 − R² + floor),

which for Gaussian values is minus their mutual information, block by block.
"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..base.arrays import Array
from ..base.threads import in_threads
from .grid import Grid
from .image import Image
from .rigid import RigidBody

_FLOOR = 0.05
"""So that no block that happens to fit outweighs the rest."""
_LEAST_POINTS_A_FEATURE = 8
_MOST_STEPS, _LONGEST_STEP_MM = 40, 4.0


class Match(NamedTuple):
    pose: Array
    """4 × 4: from the positions of a `Pattern` to the same anatomy in the image."""
    likeness: float
    """The mean R² of the blocks, from 0 to 1."""
    curvature: Array
    """(6, 6): roughly that of the cost, by the parameters of the pattern's `body`."""


class Pattern:
    """What images are matched to: `features` on `grid`, at the voxels of `mask`."""

    def __init__(
        self, features: Sequence[Array], grid: Grid, mask: Array, block_mm: float = 30.0
    ) -> None:
        indices = np.argwhere(mask)
        cells = (indices * (grid.voxel_size_mm / block_mm)).astype(int)
        blocks = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0, initial=0) + 1)
        sizes = np.bincount(blocks)
        is_full = sizes >= _LEAST_POINTS_A_FEATURE * (len(features) + 1)
        order = np.argsort(blocks, kind="stable")
        indices = indices[order[is_full[blocks[order]]]]
        self._edges = np.r_[0, np.cumsum(sizes[is_full])]
        self._voxels = np.ravel_multi_index(tuple(indices.T), grid.shape)
        self._features = self._gathered(features)
        points = grid.positions(indices)
        self.body = RigidBody.of(points if len(points) else grid.corners_mm)
        self._points = (points - self.body.centre_mm).astype(np.float32)

    def with_features(self, features: Sequence[Array]) -> Self:
        """As many others, at the same voxels. This is quicker than a new one."""
        (other := copy(self))._features = self._gathered(features)
        return other

    def match(self, image: Image, start: Array | None = None, tolerance_mm: float = 0.02) -> Match:
        """By quasi-Newton steps from the pose `start`. It reaches about as far as the blur."""
        pose, metric = np.eye(4) if start is None else start, self.body.metric
        cost, gradient, rough, likeness = self._cost(image, pose)
        # What the images leave open, such as the turn of a cylinder, stays as it is.
        curvature = rough + (1e-4 * np.trace(rough[:3, :3]) + 1e-12) * (metric + 1e-3 * np.eye(6))
        longest_mm = _LONGEST_STEP_MM
        for _ in range(_MOST_STEPS):
            step = -np.linalg.solve(curvature, gradient)
            length_mm = float(np.sqrt(step @ metric @ step))
            step *= min(1, longest_mm / (length_mm or 1))
            if (length_mm := min(length_mm, longest_mm)) < tolerance_mm:
                pose = pose @ self.body.poses(step)
                break
            trial = self._cost(image, moved := pose @ self.body.poses(step))
            if (bend := (change := trial[1] - gradient) @ step) > 0:
                before = curvature @ step
                curvature += np.outer(change, change) / bend
                curvature -= np.outer(before, before) / (before @ step)
            if trial[0] < cost:
                pose, (cost, gradient, rough, likeness) = moved, trial
            else:
                longest_mm = length_mm / 2
        return Match(pose, likeness, rough)

    def _gathered(self, features: Sequence[Array]) -> Array:
        columns = [np.ones(len(self._voxels)), *(np.take(each, self._voxels) for each in features)]
        return np.stack(columns, axis=1, dtype=np.float32)

    def _cost(self, image: Image, pose: Array) -> tuple[float, Array, Array, float]:
        """With its gradient, its rough curvature, and the likeness."""
        from ..kernels.moments import block_moments

        to_index = np.linalg.solve(image.grid.affine, pose)
        to_index[:, 3] += to_index[:, :3] @ self.body.centre_mm
        size = 7 + self._features.shape[1]
        moments = np.zeros((len(self._edges) - 1, size, size))
        arrays = (np.ascontiguousarray(image.array), to_index, self._points, self._features)
        in_threads(partial(block_moments, *arrays, self._edges, moments), len(moments))

        own, cross, fixed = moments[:, :7, :7], moments[:, 7:, :7], moments[:, 7:, 7:]
        points = fixed[:, 0, 0]
        centred = own - cross[:, 0, :, None] * cross[:, 0, None] / points[:, None, None]
        ridge = np.eye(size - 7) * (1e-9 * fixed + 1e-30)
        left = own - cross.transpose(0, 2, 1) @ np.linalg.solve(fixed + ridge, cross)
        # A block that is all but flat counts as one that nothing explains.
        least = 1e-4 * points * centred[:, 0, 0].sum() / max(1, points.sum()) + 1e-30
        variance = centred[:, 0, 0] + least
        share = (left[:, 0, 0] + least) / variance
        weights = points / (share + _FLOOR) / variance
        return (
            float(points @ np.log(share + _FLOOR) / 2),
            weights @ (left[:, 0, 1:] - share[:, None] * centred[:, 0, 1:]),
            np.tensordot(weights * (1 - share), left[:, 1:, 1:], 1),
            float(points @ (1 - share) / max(1, points.sum())),
        )
