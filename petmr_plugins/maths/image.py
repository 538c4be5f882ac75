"""An array that knows where it lies."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..base import seam
from ..base.arrays import Array, bright_level, shape_text, single_precision
from ..base.errors import InputError
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Image:
    """Voxel values on a `Grid`, with their unit."""

    array: Array = field(repr=False)
    """(z, y, x), float32 or complex64."""
    grid: Grid
    unit: str = ""
    """Empty when it is not known."""
    modality: str = field(default="", kw_only=True)
    """Either "pet" or "mr", if its file says so."""

    def __post_init__(self) -> None:
        if np.shape(self.array) != self.grid.shape:
            raise InputError(
                f"the image has shape {shape_text(np.shape(self.array))} but its grid has "
                f"{shape_text(self.grid.shape)}. Both are in the order (z, y, x)."
            )
        object.__setattr__(self, "array", single_precision(self.array))

    @cached_property
    def intensity(self) -> float:
        """The value of bright tissue: half of all signal lies in brighter voxels."""
        return bright_level(self.array)

    def magnitude(self) -> "Image":
        """The modulus of a complex image. A real image is returned as it is, signs and all."""
        if np.iscomplexobj(self.array):
            return replace(self, array=np.abs(self.array))
        return self

    def _repr_png_(self) -> bytes:
        return seam.output().snapshot([self])
