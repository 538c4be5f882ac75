"""The native projector, in the place of a SIRF acquisition model."""

import copy
import math
from typing import Any

import numpy as np

import petmr_plugins as petmr

from .containers import SIRF, filled, import_sirf, layout_of, memory_of, recorded_position, store


class NativeAcquisitionModel:
    """``y = S (G P x + a) + b`` on SIRF's containers and in SIRF's units, with G our projector.

    Methods and attributes are those of ``sirf.STIR.AcquisitionModel``. It serves Python code, such
    as a hand-written loop or CIL; SIRF's C++ reconstructors cannot call it. Subset n of N is the
    views n, n + N, ... Like SIRF's ray tracer, it sees only the cylinder that fits in the image,
    unless `cylindrical_fov` is false.
    """

    def __init__(self, *, cylindrical_fov: bool = True) -> None:
        self.acq_templ: Any = None
        self.img_templ: Any = None
        self.at: Any = None
        self.bt: Any = None
        self.asm: Any = None
        self.subset_num, self.num_subsets = 0, 1
        self._processor: Any = None
        self._efficiency: petmr.Array | None = None
        self._cylindrical_fov = cylindrical_fov

    def set_additive_term(self, at: Any) -> None:
        self.at = at

    def set_background_term(self, bt: Any) -> None:
        self.bt = bt

    def set_acquisition_sensitivity(self, asm: Any) -> None:
        self.asm, self._efficiency = asm, None

    def set_image_data_processor(self, processor: Any) -> None:
        """A filter that is its own adjoint, such as a Gaussian point-spread function."""
        self._processor = processor

    def set_up(self, acq_templ: Any, img_templ: Any) -> None:
        self._layout = layout_of(acq_templ)
        # Nothing leaves the gantry's frame, so any patient position will do if none is recorded.
        recorded = [p for p in map(recorded_position, (acq_templ, img_templ)) if p != "unknown"]
        position: Any = (*recorded, "HFS")[0]
        grid = SIRF.grid_of(img_templ, position, position)
        sinogram: Any = SIRF.from_toolkit(acq_templ, patient_position=position)
        self._projector = petmr.pet_projector(sinogram.geometry, grid)
        self._voxel_mm = float(grid.voxel_size_mm[2])
        self._seen = _cylinder(grid) if self._cylindrical_fov else 1.0
        self.acq_templ, self.img_templ, self._efficiency = acq_templ, img_templ, None

    def forward(
        self,
        image: Any,
        subset_num: int | None = None,
        num_subsets: int | None = None,
        out: Any = None,
    ) -> Any:
        """As in SIRF, the constant term is added to every bin, also outside the subset."""
        views, operator = self._subset(subset_num, num_subsets)
        with SIRF.calling():
            values = memory_of(self._processor.process(image) if self._processor else image)
            if out is None:
                out = import_sirf().AcquisitionData(self.acq_templ)
            stored = memory_of(out)
            if len(views) < self._projector.views:
                stored[...] = 0
            self._layout.scatter(operator(values * (self._seen / self._voxel_mm)), stored, views)
            if self.at is not None:
                stored += memory_of(self.at)
            if self.asm is not None:
                stored *= self._efficiencies()
            if self.bt is not None:
                stored += memory_of(self.bt)
            store(out, stored)
        return out

    def backward(
        self,
        ad: Any,
        subset_num: int | None = None,
        num_subsets: int | None = None,
        out: Any = None,
    ) -> Any:
        views, operator = self._subset(subset_num, num_subsets)
        if ad.dimensions() != self.acq_templ.dimensions():
            raise petmr.InputError("the data does not match the model's template. Call set_up.")
        with SIRF.calling():
            values = self._layout.gather(memory_of(ad), views)
            if self.asm is not None:
                values *= self._layout.gather(self._efficiencies(), views)
            out = self.img_templ.clone() if out is None else out
            filled(out, operator.H(values) * (self._seen / self._voxel_mm))
            if self._processor:
                self._processor.apply(out)
        return out

    def direct(self, image: Any, out: Any = None) -> Any:
        return self._linear().forward(image, out=out)

    def adjoint(self, ad: Any, out: Any = None) -> Any:
        return self._linear().backward(ad, out=out)

    def is_affine(self) -> bool:
        return True

    def is_linear(self) -> bool:
        return all(term is None or term.norm() == 0 for term in (self.at, self.bt))

    def get_linear_acquisition_model(self) -> "NativeAcquisitionModel":
        linear = copy.copy(self)
        linear.at = linear.bt = None
        return linear

    def get_constant_term(self) -> Any:
        return self.forward(self.img_templ.get_uniform_copy(0), 0, self._projector.views)

    def domain_geometry(self) -> Any:
        return self.img_templ

    def range_geometry(self) -> Any:
        return self.acq_templ

    def norm(self, subset_num: int = 0, num_subsets: int = 1, num_iter: int = 5) -> float:
        """The largest singular value of the linear part, by power iteration."""
        linear, image, size = self.get_linear_acquisition_model(), self.img_templ.clone(), 1.0
        image.fill(1.0)
        for _ in range(num_iter):
            projection = linear.forward(image / image.norm(), subset_num, num_subsets)
            image = linear.backward(projection, subset_num, num_subsets)
            size = image.norm()
        return math.sqrt(size)

    def _linear(self) -> "NativeAcquisitionModel":
        if not self.is_linear():
            raise petmr.InputError("the model is not linear. Use get_linear_acquisition_model().")
        return self

    def _efficiencies(self) -> petmr.Array:
        # Kept, because SIRF would trace an attenuation image again on every use.
        if self._efficiency is None:
            self.asm.set_up(self.acq_templ)
            ones = import_sirf().AcquisitionData(self.acq_templ).fill(1.0)
            self._efficiency = self.asm.forward(ones).as_array()
        return self._efficiency

    def _subset(self, number: int | None, count: int | None) -> tuple[petmr.Array, Any]:
        if self.acq_templ is None:
            raise petmr.InputError("the acquisition model is not set up. Call its set_up first.")
        number = self.subset_num if number is None else number
        count = self.num_subsets if count is None else count
        if not 0 <= number < count <= self._projector.views:
            raise petmr.InputError(
                f"there is no subset {number} of {count} in {self._projector.views} views. "
                "Count subsets from 0."
            )
        views = slice(number, None, count)
        operator = self._projector.subset(views) if count > 1 else self._projector
        return np.arange(self._projector.views)[views], operator


def _cylinder(grid: petmr.Grid) -> petmr.Array:
    """The voxels that STIR's ray tracer reaches."""
    sizes = list(zip(grid.shape[1:], grid.voxel_size_mm[1:], strict=True))
    y, x = ((np.arange(count) - count // 2) * mm for count, mm in sizes)
    radius = min((count - 1) // 2 * mm + mm / 2 for count, mm in sizes)
    return (np.hypot(y[:, None], x) <= radius).astype(np.float32)
