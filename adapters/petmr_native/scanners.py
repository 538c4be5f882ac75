"""The cylindrical scanners that STIR headers name. The dimensions are those of STIR 6.4, and
the two resolutions come from a row's `source`."""

import csv
from pathlib import Path

from petmr_plugins import Scanner


def known_scanners() -> list[Scanner]:
    with Path(__file__).with_name("scanners.csv").open(encoding="utf-8", newline="") as table:
        return [
            Scanner(
                name=row["name"],
                aliases=tuple(filter(None, row["aliases"].split("|"))),
                rings=int(row["rings"]),
                detectors_per_ring=int(row["detectors_per_ring"]),
                max_bins=int(row["max_bins"]),
                inner_radius_mm=float(row["inner_radius_mm"]),
                interaction_depth_mm=float(row["interaction_depth_mm"]),
                ring_spacing_mm=float(row["ring_spacing_mm"]),
                bin_size_mm=float(row["bin_size_mm"]),
                view_offset_degrees=float(row["view_offset_degrees"]),
                energy_resolution=float(row["energy_resolution"] or 0) or None,
                psf_fwhm_mm=float(row["psf_fwhm_mm"] or 0) or None,
                psf_source=row["source"],
            )
            for row in csv.DictReader(table)
        ]
