"""PET projection data."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, shape_text
from ..errors import InputError
from .geometry import SinogramGeometry


@dataclass(frozen=True, eq=False)
class Sinogram:
    array: Array = field(repr=False)
    """``geometry.shape``, float32. Planes are last because projectors vectorise over them."""
    geometry: SinogramGeometry

    def __post_init__(self) -> None:
        if np.shape(self.array) != self.geometry.shape:
            raise InputError(
                f"the sinogram has shape {shape_text(np.shape(self.array))} but its geometry has "
                f"{shape_text(self.geometry.shape)}. Both are in the order (view, bin, plane)."
            )
        object.__setattr__(self, "array", np.ascontiguousarray(self.array, np.float32))
