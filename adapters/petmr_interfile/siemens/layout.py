"""Where the bins that a Siemens header describes go in our sinograms."""

from dataclasses import dataclass

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..header import Header


def mmr(header: Header) -> petmr.Scanner:
    name = header.text("originating system")
    scanner = petmr.find_scanner("Siemens mMR")
    if name.lower() not in map(str.lower, (scanner.name, *scanner.aliases)):
        raise InputError(
            f"is from Siemens system '{name}', and only the mMR (2008) is read natively. "
            "Convert it to a STIR sinogram with STIR."
        )
    if header.count("number of rings", scanner.rings) != scanner.rings:
        raise InputError(f"'number of rings' must be {scanner.rings} for the mMR. Correct it.")
    if header.count("%number of TOF time bins", 1) > 1:
        raise InputError("has time-of-flight bins, which the mMR does not record. Correct it.")
    return scanner


def stored_geometry(header: Header, views: int, bins: int) -> petmr.SinogramGeometry:
    scanner = mmr(header)
    mashing, remainder = divmod(scanner.detectors_per_ring // 2, views)
    if remainder:
        raise InputError(f"has {views} views, which the mMR cannot record. Correct the header.")
    return petmr.SinogramGeometry.for_scanner(
        scanner,
        span=header.count("%axial compression"),
        max_ring_difference=header.whole("%maximum ring difference"),
        view_mashing=mashing,
        bins=bins,
    )


def plane_order(geometry: petmr.SinogramGeometry) -> Array:
    """Our index of each stored plane. Siemens stores segments as 0, −1, +1, −2, …"""
    sizes = [segment.planes for segment in geometry.segments]
    segment = np.repeat(np.arange(len(sizes)) - len(sizes) // 2, sizes)
    return np.argsort(2 * np.abs(segment) - (segment < 0), kind="stable")


@dataclass(frozen=True)
class Binning:
    """Where the stored bins go in a sinogram of `geometry`; −1 for those left out."""

    geometry: petmr.SinogramGeometry
    lines: Array
    """By stored (view, bin), flattened: our (view, bin), flattened."""
    planes: Array
    """By stored plane."""


def binning(stored: petmr.SinogramGeometry, geometry: petmr.SinogramGeometry) -> Binning:
    if geometry == stored:
        return Binning(geometry, np.arange(stored.views * stored.bins), plane_order(stored))
    source, target = (petmr.CrystalPairs(each).planes for each in (stored, geometry))
    planes = np.full(stored.shape[2] + 1, -1)  # the last takes the pairs that were not stored
    planes[source] = target
    planes[-1] = -1
    if (
        (planes[source] != target).any()
        or stored.views % geometry.views
        or (geometry.bins > stored.bins)
    ):
        raise InputError(
            f"its bins ({stored}) cannot be summed into those that were asked for ({geometry}). "
            "Change span, max_ring_difference, view_mashing or bins."
        )
    view, bin_ = np.indices(stored.shape[:2])
    bin_ += geometry.bins // 2 - stored.bins // 2
    lines = view // (stored.views // geometry.views) * geometry.bins + bin_
    lines[(bin_ < 0) | (bin_ >= geometry.bins)] = -1
    return Binning(geometry, lines.reshape(-1), planes[plane_order(stored)])
