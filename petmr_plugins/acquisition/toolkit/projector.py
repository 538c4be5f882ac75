"""A toolkit's projector pair as an operator."""

import copy
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...maths.grid import Grid
from ...maths.operators.base import LinearOperator
from .layout import ToolkitLayout


class ToolkitProjector(LinearOperator):
    """Converts layout and units around the two methods that an adapter supplies.

    STIR integrates in units of the voxel's width along x, and we in millimetres.

    With `own_subsets`, `split` gives the toolkit's subsets in its order, and that number is the
    default if it is above 1. Its symmetries put mirrored views into one subset, so which views
    those are is found by projecting. Without, subset n of N must be the views n, n + N, ...
    """

    def __init__(self, grid: Grid, layout: ToolkitLayout, own_subsets: int | None) -> None:
        super().__init__(grid.shape, layout.shape, np.float32)
        self._layout, self._own_subsets = layout, own_subsets
        self._voxel_mm = float(grid.voxel_size_mm[2])
        self._views, self._subset = np.arange(layout.shape[0]), (0, 1)

    @abstractmethod
    def project(self, image: Array, subset: int, subsets: int) -> Array:
        """The toolkit's array of projections, zero outside the subset."""

    @abstractmethod
    def back_project(self, stored: Array, subset: int, subsets: int) -> Array:
        """The back projection of one subset of `stored`, which `workspace` gave."""

    @abstractmethod
    def workspace(self) -> Array:
        """A writable array of the toolkit's layout; its own memory, where it allows that."""

    def forward(self, x: Array) -> Array:
        return self._layout.gather(self.project(x, *self._subset), self._views, self._voxel_mm)

    def adjoint(self, y: Array) -> Array:
        stored = self.workspace()
        if self._subset == (0, 1) and len(self._views) < self._layout.shape[0]:
            stored[...] = 0
        self._layout.scatter(y, stored, self._views)
        return self.back_project(stored, *self._subset) * self._voxel_mm

    @property
    def views(self) -> int:
        return len(self._views)

    @property
    def default_subsets(self) -> int:
        own = self._own_subsets or 1
        return own if own > 1 else super().default_subsets

    def subset(self, views: slice) -> LinearOperator:
        first, stop, step = views.indices(self.views)
        whole = self.views == self._layout.shape[0]
        is_plain = not self._own_subsets and whole and first < step and stop == self.views
        # Views that are not one of the toolkit's subsets are picked from a whole projection.
        return self._part(self._views[views], (first, step) if is_plain else (0, 1))

    def split(self, count: int) -> Sequence[tuple[slice | Array, LinearOperator]]:
        if not self._own_subsets or self.views < self._layout.shape[0]:
            return super().split(count)
        ones, parts = np.ones(self.input_shape, np.float32), []
        for subset in range(count):
            views = np.flatnonzero(self.project(ones, subset, count).any(axis=(0, 1, 3)))
            if len(views) == 0:
                raise InputError(
                    f"the toolkit's symmetries leave subset {subset} of {count} empty. Use fewer."
                )
            parts.append((views, self._part(views, (subset, count))))
        return parts

    def _part(self, views: Array, subset: tuple[int, int]) -> LinearOperator:
        part = copy.copy(self)
        part.__dict__.pop("gram", None)
        part._views, part._subset = views, subset
        part.output_shape = (len(views), *self.output_shape[1:])
        return part
