"""The timing bins of a simulated scanner."""

import math
from dataclasses import replace

from ...model.data.geometry import SinogramGeometry

_MM_PER_PS = 0.299792458 / 2
"""A step along the line lengthens one photon's path, and shortens the other's."""
_WIDTH_KEY = "Size of unmashed TOF time bins (ps)"
_BINS_PER_FWHM = 2
"""Narrower bins would cost time and memory, and hardly sharpen the timing."""
_MARGIN_FWHMS = 1.25
"""About three σ, so that even the edge of the field keeps its counts."""


def with_timing(geometry: SinogramGeometry, fwhm_ps: float) -> SinogramGeometry:
    """An odd number of timing bins, as STIR wants, which reach beyond the field of view."""
    width_ps = fwhm_ps / _BINS_PER_FWHM
    reach_ps = geometry.field_radius_mm / _MM_PER_PS + _MARGIN_FWHMS * fwhm_ps
    bins = 2 * math.ceil(reach_ps / width_ps - 0.5) + 1
    lines = (
        ("Maximum number of (unmashed) TOF time bins", str(bins)),
        (_WIDTH_KEY, f"{width_ps:.9g}"),
        ("TOF timing resolution (ps)", f"{fwhm_ps:.9g}"),
    )
    return replace(geometry, scanner=replace(geometry.scanner, header_lines=lines), tof_bins=bins)


def timing_bin_mm(geometry: SinogramGeometry) -> float:
    return (
        _MM_PER_PS * float(dict(geometry.scanner.header_lines)[_WIDTH_KEY]) * geometry.tof_mashing
    )
