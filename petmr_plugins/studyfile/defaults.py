"""What a study file's silence means. That has changed, so a run keeps the edition it began with.

Edition 1 corrects nothing unasked. Edition 2 gives a scanner's own files all that they allow,
gives MR its gradient delays, quick phase and wider field, and aligns the images.
"""

from typing import Any

from ..base.errors import warn
from ..model.data.sinogram import Norm, Sinogram
from .schema import PetTable

LATER_KEYS = (
    "dead_time",
    "skip_air",
    "injected_mbq",
    "weight_kg",
    "model",
    "inverse_norm",
    "additive_term",
    "mirrored",
    "gradient_delays",
    "grid_offset_mm",
    "echoes",
    "coils_from_contrast",
    "calibration",
    "follow_phase",
    "widen",
    "motion",
    "frames",
    "span",
    "max_ring_difference",
    "view_mashing",
    "bins",
    "tof_mashing",
)
"""Those that edition 1 did not have, or not for every reader."""


def pet_defaults(
    table: PetTable, data: Sinogram, norm: Sinogram | None, *, has_mu_map: bool
) -> dict[str, Any]:
    """The keys that edition 2 fills in, for `data` as a scanner wrote it."""
    scan, found = data.scan, dict[str, Any]()
    if has_mu_map and not (table.scatter or table.background or table.additive_term):
        if scan.energy_window_kev is None:
            warn(
                "scatter is not corrected, for no header states the window. Set energy_window_kev."
            )
        elif data.geometry.tof_bins == 1:
            found["scatter"] = "native"
    width_mm = data.geometry.scanner.psf_fwhm_mm
    if width_mm and "psf_fwhm_mm" not in table.model_fields_set:
        found["psf_fwhm_mm"] = (width_mm,) * 3
    is_timed = scan.duration_s and (scan.half_life_s or table.decay_to == "none")
    factor = norm.calibration_factor if isinstance(norm, Norm) else None
    if factor and table.calibration_factor is None and is_timed and scan.branching_fraction:
        warn(
            "Bq/mL is nominal: it rests on the factors in the norm file, which no phantom has "
            "confirmed for this software. Check it on one, and set calibration_factor."
        )
        found["calibration_factor"] = factor
    if table.motion is None and data.events and data.geometry.tof_bins == 1:
        found["motion"] = "auto"
    if table.skip_air is None and table.backend == "native":
        found["skip_air"] = True
    return found
