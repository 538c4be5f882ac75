"""A sinogram's geometry, as the kernels look it up."""

import math
from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

_PER_MM = 16.0


class Sizes(NamedTuple):
    views: int
    bins: int
    rings: int
    most_apart: int
    first_angle: float
    interleave: float
    """The part of a view by which odd bins lie before even ones."""
    ring_mm: float
    radius_mm: float
    reach_mm: float
    """Lines further from the axis miss the head, and stay as they are."""
    per_mm: float = _PER_MM


class Tables(NamedTuple):
    sizes: Sizes
    lines: Array
    planes: Array
    """These two are those of `CrystalPairs`."""
    per_pair: Array
    """(plane,): 1 over its number of pairs of rings."""
    ends: Array
    """(line, 4): cos φ, sin φ, s, and half its length across the axis."""
    offsets: Array
    """The nearest bin, counted from the middle one, for each s from −radius on in fine steps."""


def tables_of(geometry: petmr.SinogramGeometry, reach_mm: float = math.inf) -> Tables:
    pairs, scanner = petmr.CrystalPairs(geometry), geometry.scanner
    detectors, radius_mm = scanner.detectors_per_ring, scanner.radius_mm
    is_odd = (np.arange(geometry.bins) - geometry.bins // 2) % 2
    angles = geometry.angles[:, None] - is_odd * math.pi / detectors
    s = np.broadcast_to(geometry.bin_offsets_mm, angles.shape)
    ends = np.stack([np.cos(angles), np.sin(angles), s, np.sqrt(radius_mm**2 - s**2)], axis=-1)
    fine = (np.arange(int(2 * radius_mm * _PER_MM)) + 0.5) / _PER_MM / radius_mm - 1
    sizes = Sizes(
        geometry.views,
        geometry.bins,
        scanner.rings,
        max(max(-low, high) for low, high, _ in geometry.segments),
        float(geometry.angles[0]),
        geometry.views / detectors,
        float(scanner.ring_spacing_mm),
        float(radius_mm),
        float(reach_mm),
    )
    ring_pairs = np.bincount(pairs.planes[pairs.planes >= 0], minlength=geometry.shape[2])
    return Tables(
        sizes,
        pairs.lines.astype(np.int32),
        pairs.planes.astype(np.int32),
        1 / ring_pairs.clip(1).astype(np.float32),
        ends.reshape(-1, 4),
        np.rint(np.arcsin(fine) * detectors / math.pi).astype(np.int16),
    )
