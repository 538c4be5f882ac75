"""Geometries on which the native projector is compared with STIR, live or through stored arrays."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import petmr_plugins as petmr

ARRAYS = Path(__file__).with_name("projections.npz")
CASES = {  # scanner, sinogram, image voxels across
    "mMR span 11": ("mMR", {"span": 11, "max_ring_difference": 60, "view_mashing": 42}, 61),
    "mMR span 1 arc": (
        "mMR",
        {"max_ring_difference": 2, "view_mashing": 28, "arc_corrected": True},
        62,
    ),
    "ECAT 953 span 1": ("ECAT 953", {"max_ring_difference": 3}, 46),
    "ECAT 953 span 11 arc": (
        "ECAT 953",
        {"span": 11, "view_mashing": 8, "arc_corrected": True},
        45,
    ),
    "Signa span 11": (
        "GE Signa PET/MR",
        {"span": 11, "max_ring_difference": 27, "view_mashing": 16},
        64,
    ),
    "Signa span 2 arc": (
        "GE Signa PET/MR",
        {"span": 2, "max_ring_difference": 3, "view_mashing": 14, "arc_corrected": True},
        63,
    ),
}
TIMED_ARRAYS = Path(__file__).with_name("timed_projections.npz")
TIMED_CASES = {
    "Signa, 27 timing bins": ("GE Signa PET/MR", {"span": 2, "view_mashing": 56}, 72),
    "Discovery 690, 11 timing bins": (
        "GE Discovery 690",
        {"span": 3, "max_ring_difference": 22, "view_mashing": 48, "arc_corrected": True},
        65,
    ),
    "mCT, 13 timing bins": (
        "Siemens mCT",
        {"span": 11, "max_ring_difference": 49, "view_mashing": 84},
        70,
    ),
}
TIMING = {  # the scanner's bins, their width and resolution in ps; and how many are mashed
    "GE Signa PET/MR": (351, 13.02, 390, 13),
    "GE Discovery 690": (55, 89, 550, 5),
    "Siemens mCT": (13, 312, 555, 1),
}


def with_timing(geometry, bins, width_ps, resolution_ps, mashing=1):
    lines = (
        ("Maximum number of (unmashed) TOF time bins", str(bins)),
        ("Size of unmashed TOF time bins (ps)", str(width_ps)),
        ("TOF timing resolution (ps)", str(resolution_ps)),
    )
    scanner = replace(geometry.scanner, header_lines=lines)
    return replace(geometry, scanner=scanner, tof_bins=bins // mashing, tof_mashing=mashing)


def case(name):
    """The geometry, and an object that is off centre along all three axes."""
    scanner, layout, across = (CASES | TIMED_CASES)[name]
    geometry = petmr.SinogramGeometry.for_scanner(
        petmr.find_scanner(scanner), bins=across - 3, **layout
    )
    if name in TIMED_CASES:
        geometry = with_timing(geometry, *TIMING[scanner])
    grid = geometry.grid((geometry.grid().shape[0], across, across))
    distance = np.linalg.norm((grid.positions() - (14, -9, 5)) / (11, 14, 17), axis=-1)
    return geometry, petmr.Image(np.exp(-(distance**2) / 2), grid)


def sample(projection):
    """Few enough bins to store, from all over the sinogram."""
    chosen = np.random.default_rng(0).choice(projection.size, 20_000, replace=False)
    return projection.ravel()[chosen]
