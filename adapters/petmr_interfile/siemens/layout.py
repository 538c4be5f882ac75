"""What a Siemens header says about the scan, and where its bins go in our sinograms."""

import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..header import Header

_OLDEST_INJECTION_S = 30 * 86400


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


def placed(
    geometry: petmr.SinogramGeometry,
    header: Header,
    position: petmr.PatientPosition | None,
    offset_mm: tuple[float, float, float],
) -> petmr.SinogramGeometry:
    position = header.patient_position(position)
    left, posterior, superior = offset_mm
    if bed_mm := header.number("start horizontal bed position (mm)", 0.0):
        superior += bed_mm if position.startswith("HF") else -bed_mm
        petmr.warn(
            f"the bed stood at {bed_mm:g} mm, so the middle of the PET scanner is put at superior "
            f"{superior:g} mm. Check the overlay in the report."
        )
    if header.number("end horizontal bed position (mm)", bed_mm) not in (0, bed_mm):
        raise InputError("the bed moved during the scan, which is not supported.")
    gantry = re.search(
        r"gantry offset.* x=(\S+)mm, y=(\S+)mm, z=(\S+)mm", header.text("%comment", "")
    )
    if gantry and re.search("[1-9]", "".join(gantry.groups())) and not any(offset_mm):
        petmr.warn(
            f"the header notes a gantry offset of ({', '.join(gantry.groups())}) mm, which is not "
            "applied. Give the PET-to-MR offset as offset_mm."
        )
    return replace(geometry, patient_position=position, offset_mm=(left, posterior, superior))


def scan_of(header: Header, start_s: float, duration_s: float | None) -> petmr.PetScan:
    def known(key: str) -> float | None:
        return header.number(key, 0.0) or None

    low, high = (known(f"%energy window {end} level (keV) [1]") for end in ("lower", "upper"))
    began, injected = _moment(header, "%study"), _moment(header, "%tracer injection")
    uptake_s = (began - injected).total_seconds() if began and injected else None
    return petmr.PetScan(
        duration_s=duration_s,
        start_s=start_s,
        # An injection that was never entered is dated 1970.
        uptake_s=uptake_s if abs(uptake_s or 0) < _OLDEST_INJECTION_S else None,
        half_life_s=known("isotope gamma halflife (sec)"),
        branching_fraction=known("isotope branching factor"),
        energy_window_kev=(low, high) if low and high else None,
    )


def _moment(header: Header, event: str) -> datetime | None:
    date = header.text(f"{event} date (yyyy:mm:dd)", "")
    for zone, time in header.starting_with(f"{event} time (hh:mm:ss GMT").items():
        try:
            return datetime.strptime(f"{date} {time} {zone}", "%Y:%m:%d %H:%M:%S %z)")
        except ValueError:
            continue
    return None
