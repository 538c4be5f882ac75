"""Geometries on which the native projector is compared with STIR, live or through stored arrays."""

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


def case(name):
    """The geometry, and an object that is off centre along all three axes."""
    scanner, layout, across = CASES[name]
    geometry = petmr.SinogramGeometry.for_scanner(
        petmr.find_scanner(scanner), bins=across - 3, **layout
    )
    grid = geometry.grid((geometry.grid().shape[0], across, across))
    distance = np.linalg.norm((grid.positions() - (14, -9, 5)) / (11, 14, 17), axis=-1)
    return geometry, petmr.Image(np.exp(-(distance**2) / 2), grid)


def sample(projection):
    """Few enough bins to store, from all over the sinogram."""
    chosen = np.random.default_rng(0).choice(projection.size, 20_000, replace=False)
    return projection.ravel()[chosen]
