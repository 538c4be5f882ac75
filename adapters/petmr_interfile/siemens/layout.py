"""Where the bins that a Siemens header describes go in our sinograms."""

from dataclasses import replace

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..binning import Binning, binning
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


def stored_binning(stored: petmr.SinogramGeometry, geometry: petmr.SinogramGeometry) -> Binning:
    """With its planes in Siemens' order."""
    found = binning(stored, geometry)
    return replace(found, planes=found.planes[plane_order(stored)])
