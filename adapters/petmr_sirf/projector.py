"""The linear part of a SIRF acquisition model, as an operator."""

from typing import Any

import petmr_plugins as petmr
from petmr_plugins import Array

from .containers import SIRF, filled, import_sirf, layout_of, memory_of, store


class SirfProjector(petmr.ToolkitProjector):
    """`model` must be set up. Neither it nor its templates are changed."""

    def __init__(self, model: Any, grid: petmr.Grid, own_subsets: int | None) -> None:
        super().__init__(grid, layout_of(model.acq_templ), own_subsets)
        with SIRF.calling():
            # Its own forward would add the constant term to every bin, even outside a subset.
            self._model = model.get_linear_acquisition_model()
            self._data = import_sirf().AcquisitionData(model.acq_templ)
            self._image = model.img_templ.clone()

    def project(self, image: Array, subset: int, subsets: int) -> Array:
        with SIRF.calling():
            self._data.fill(0.0)
            self._model.forward(filled(self._image, image), subset, subsets, out=self._data)
        return memory_of(self._data)

    def back_project(self, stored: Array, subset: int, subsets: int) -> Array:
        with SIRF.calling():
            store(self._data, stored)
            self._image.fill(0.0)  # parallelproj adds to it
            self._model.backward(self._data, subset, subsets, out=self._image)
        return memory_of(self._image).copy()

    def workspace(self) -> Array:
        return memory_of(self._data)
