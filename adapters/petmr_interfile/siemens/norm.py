"""The mMR's norm components, expanded to the detection efficiency of each bin.

efficiency = interference(bin, view) × Σ over crystal pairs of
             crystal × crystal × geometry(ring + ring, bin) / axial(ring, ring)

With a scan's singles, each crystal's efficiency includes its dead time.
"""

from dataclasses import replace

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..header import Header, plain
from .layout import mmr, plane_order
from .singles import live_shares

_BLOCK = 9
"""Crystals across a block; the first stands for the gap beside it."""
_DEAD_TIME = ("paralyzing ring DT parameters", "non-paralyzing ring DT parameters")


def expand_norm(
    header: Header, geometry: petmr.SinogramGeometry, singles: Array | None = None
) -> petmr.Norm:
    scanner, given = mmr(header), geometry.scanner
    rings, detectors, bins = scanner.rings, scanner.detectors_per_ring, scanner.max_bins
    if (given.rings, given.detectors_per_ring) != (rings, detectors) or geometry.bins > bins:
        raise InputError(
            f"is the norm of an mMR, but the data is from {geometry}. Use its own norm."
        )
    stored = petmr.SinogramGeometry.for_scanner(
        scanner,
        span=header.count("%axial compression", 11),
        max_ring_difference=header.whole("%maximum ring difference"),
    )
    radial = _component(header, "geometric effects", (2 * rings - 1, bins))
    interference = _component(header, "crystal interference", (bins, _BLOCK))
    crystals, live_fraction = _component(header, "crystal efficiencies", (rings, detectors)), None
    if singles is not None and all(_index(header, name) for name in _DEAD_TIME):
        paralysing, steady = (_component(header, n, (rings,), least=-1) for n in _DEAD_TIME)
        shares = live_shares(singles, paralysing, steady, detectors)
        crystals, live_fraction = crystals * shares, float(shares.mean() ** 2)
    # The file counts crystals from one further round than the sinogram does.
    crystals = np.roll(crystals, 1, axis=1)
    crystals[:, ::_BLOCK] = 0
    axial = np.ones(stored.shape[2] + 1)  # the last serves ring differences beyond the file's
    axial[plane_order(stored)] = _component(header, "axial effects", stored.shape[2:])
    if not axial.all():
        raise InputError("its axial effects hold a zero, so the file is damaged. Copy it again.")

    geometry = replace(geometry, tof_bins=1)
    mashing = detectors // 2 // geometry.views
    pairs = petmr.CrystalPairs(replace(geometry, views=geometry.views * mashing))
    efficiency = pairs.products(crystals, 1 / axial[petmr.CrystalPairs(stored).planes])
    ring_sums = np.zeros(geometry.shape[2] + 1, int)
    ring_sums[pairs.planes] = np.add(*np.indices((rings, rings)))
    kept = np.arange(geometry.bins) + bins // 2 - geometry.bins // 2
    efficiency *= np.ascontiguousarray(radial[ring_sums[:-1]][:, kept].T)
    efficiency *= interference[kept].T[np.arange(len(efficiency)) % _BLOCK, :, None]
    if mashing > 1:
        efficiency = efficiency.reshape(geometry.views, mashing, *geometry.shape[1:]).sum(axis=1)
    factor = _calibration_factor(header, scanner)
    return petmr.Norm(efficiency, geometry, calibration_factor=factor, live_fraction=live_fraction)


def check_components(header: Header) -> None:
    smallest = petmr.SinogramGeometry.for_scanner(mmr(header), max_ring_difference=0, bins=1)
    expand_norm(header, smallest)


def _calibration_factor(header: Header, scanner: petmr.Scanner) -> float | None:
    """Siemens' line integrals are in voxels of one bin's width, and ours in millimetres."""
    factor = header.number("%scanner quantification factor (Bq*s/ECAT counts)", 0.0)
    factor *= header.number("%cross calibration factor", 0.0) or 1.0
    return factor * scanner.bin_size_mm if factor > 0 else None


def _index(header: Header, name: str) -> str | None:
    listed = header.starting_with("%normalization component [")
    return next((key[:-1] for key, value in listed.items() if plain(value) == plain(name)), None)


def _component(header: Header, name: str, shape: tuple[int, ...], least: float = 0) -> Array:
    if (index := _index(header, name)) is None:
        raise InputError(f"lists no normalization component '{name}'. Export the norm again.")
    if (sizes := header.integers(f"%matrix size [{index}]")) != list(shape[::-1]):
        raise InputError(
            f"its {name} have the size {sizes}, where the mMR has {list(shape[::-1])}. "
            "Export the norm again."
        )
    values = np.array(header.map_values(shape, int(index)), np.float32)
    if not (np.isfinite(values) & (values >= least)).all():
        raise InputError(
            f"its {name} are negative or not finite. Check the byte order and the file."
        )
    return values
