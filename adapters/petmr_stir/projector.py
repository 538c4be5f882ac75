"""A STIR projector pair as an operator."""

from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .containers import STIR, import_stir


def layout_of(data: Any) -> petmr.ToolkitLayout:
    segments = range(data.get_min_segment_num(), data.get_max_segment_num() + 1)
    planes = {segment: data.get_num_axial_poss(segment) for segment in segments}
    sizes = (data.get_num_views(), data.get_num_tangential_poss(), data.get_num_tof_poss())
    return petmr.ToolkitLayout(planes, *sizes)


class StirProjector(petmr.ToolkitProjector):
    """Sets `pair` up for `data` and `image`, neither of which it changes."""

    def __init__(
        self, pair: Any, data: Any, image: Any, grid: petmr.Grid, own_subsets: int | None
    ) -> None:
        super().__init__(grid, layout_of(data), own_subsets)
        with STIR.calling():
            info = data.get_proj_data_info()
            self._data = import_stir().ProjDataInMemory(data.get_exam_info(), info)
            self._image = image.clone()
            pair.set_up(info, self._image)
        self._pair, self._template = pair, data  # STIR keeps bare pointers into `data`
        # The stir module hands out copies only, so this array stands in for its memory.
        self._workspace: Array = np.ascontiguousarray(self._data.as_array())

    def project(self, image: Array, subset: int, subsets: int) -> Array:
        with STIR.calling():
            self._image.fill(np.require(image, requirements=["C", "W"]))
            forward = self._pair.get_forward_projector()
            forward.forward_project(self._data, self._image, subset, subsets)
        return self._data.as_array()

    def back_project(self, stored: Array, subset: int, subsets: int) -> Array:
        with STIR.calling():
            self._data.fill(stored)
            self._image.fill(0)  # parallelproj adds to it
            self._pair.get_back_projector().back_project(self._image, self._data, subset, subsets)
        return self._image.as_array()

    def workspace(self) -> Array:
        return self._workspace
