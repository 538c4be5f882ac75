"""A PET scanner with rings of detectors."""

import math
from dataclasses import dataclass, field

from ...base.errors import InputError
from ...base.limits import MOST_VOXELS_ON_AN_AXIS


@dataclass(frozen=True, kw_only=True)
class Scanner:
    """The dimensions of a PET scanner with rings of detectors."""

    name: str
    rings: int
    detectors_per_ring: int
    """Gaps count as detectors."""
    inner_radius_mm: float
    interaction_depth_mm: float
    """The mean depth of interaction in the crystal."""
    ring_spacing_mm: float
    bin_size_mm: float
    """The default width of an arc-corrected bin, and of a voxel."""
    max_bins: int
    """The most tangential bins that it records without arc correction."""
    view_offset_degrees: float = 0.0
    aliases: tuple[str, ...] = ()
    """Other names that headers use for it."""
    is_cylindrical: bool = True
    """False for flat blocks on a cylinder, which the dimensions above only approximate."""
    header_lines: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False)
    """Further Interfile keys and values (blocks, timing), kept for STIR."""
    energy_resolution: float | None = field(default=None, compare=False)
    """The FWHM at 511 keV, as a fraction of that."""
    psf_fwhm_mm: float | None = field(default=None, compare=False)
    """Its published resolution, which is the default for its own raw files."""
    psf_source: str = field(default="", compare=False)
    """Where that was published."""

    def __post_init__(self) -> None:
        positive = ("rings", "detectors_per_ring", "inner_radius_mm", "ring_spacing_mm")
        for name in (*positive, "bin_size_mm", "max_bins", "radius_mm"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(
                    f"scanner '{self.name}' has {name} = {getattr(self, name)}. "
                    "Give a positive number."
                )
        if max(self.rings, self.detectors_per_ring) > MOST_VOXELS_ON_AN_AXIS:
            raise InputError(
                f"scanner '{self.name}' has {self.rings} rings of {self.detectors_per_ring} "
                f"detectors, above the limit of {MOST_VOXELS_ON_AN_AXIS} for each. Correct them."
            )

    @property
    def radius_mm(self) -> float:
        """Where lines of response end."""
        return self.inner_radius_mm + self.interaction_depth_mm
