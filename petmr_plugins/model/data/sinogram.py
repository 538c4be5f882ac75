"""PET projection data."""

from dataclasses import dataclass, field

import numpy as np

from ...base.arrays import Array, shape_text
from ...base.errors import InputError
from .events import EventStream
from .geometry import SinogramGeometry
from .scan import PetScan


@dataclass(frozen=True, eq=False)
class Sinogram:
    """A value for each bin of a `SinogramGeometry`: counts, efficiencies or a background."""

    array: Array = field(repr=False)
    """``geometry.shape``, float32. Planes are last because projectors vectorise over them."""
    geometry: SinogramGeometry
    delayeds: Array | None = field(default=None, repr=False, kw_only=True)
    """The delayed coincidences that were counted with these prompts, in the same layout."""
    scan: PetScan = field(default_factory=PetScan, kw_only=True)
    singles: Array | None = field(default=None, repr=False, kw_only=True)
    """The singles a second of each of the scanner's buckets of detectors, for the dead time."""
    events: EventStream | None = field(default=None, repr=False, kw_only=True)
    """The list mode that these prompts were counted from."""
    lines_summed: Array | None = field(default=None, repr=False, kw_only=True)
    """If it was reduced as it was read: by plane, how many of the file's lines each bin sums.
    For data without a norm, those are the efficiencies."""
    timings_summed: int = field(default=1, kw_only=True)
    """How many of the file's timing bins each bin sums. A norm is divided by that."""

    def __post_init__(self) -> None:
        for name in ("array", *(() if self.delayeds is None else ("delayeds",))):
            values = getattr(self, name)
            if np.shape(values) != self.geometry.shape:
                raise InputError(
                    f"the sinogram has shape {shape_text(np.shape(values))} but its geometry has "
                    f"{shape_text(self.geometry.shape)}. Both are in the order (view, bin, plane)."
                )
            object.__setattr__(self, name, np.ascontiguousarray(values, np.float32))


@dataclass(frozen=True, eq=False, kw_only=True)
class Norm(Sinogram):
    """Detection efficiencies, with what else a scanner's norm file knows."""

    calibration_factor: float | None = None
    """As for `pet_channel`, from the scanner's own calibration. It is nominal."""
    live_fraction: float | None = None
    """If the efficiencies include the dead time of a scan: the mean share of pairs that it left."""
