"""Time of flight by STIR's conventions: a Gaussian along the ray, integrated over each bin.

The bins are of one width, and centred on the middle of the ray.
"""

import math
from typing import Any

import petmr_plugins as petmr
from petmr_plugins import Array, compiled

_WIDTH_KEY, RESOLUTION_KEY = "Size of unmashed TOF time bins (ps)", "TOF timing resolution (ps)"
_MM_PER_PS = 0.299792458 / 2
_SIGMAS = 4.5
"""A timing bin that lies wholly further off gets nothing."""


def timing_mm(geometry: petmr.SinogramGeometry) -> tuple[float, float]:
    """A timing bin's width, and the Gaussian's σ."""
    if geometry.tof_bins == 1:
        return 0.0, 0.0
    width, fwhm = (_MM_PER_PS * _stated_ps(geometry, key) for key in (_WIDTH_KEY, RESOLUTION_KEY))
    return width * geometry.tof_mashing, fwhm / math.sqrt(8 * math.log(2))


def _stated_ps(geometry: petmr.SinogramGeometry, key: str) -> float:
    stated = dict(geometry.scanner.header_lines).get(key)
    if stated is None:
        raise petmr.InputError(f"the data has time of flight, but no '{key}'. Add that line.")
    try:
        picoseconds = float(stated)
    except ValueError:
        picoseconds = math.nan
    if not 0 < picoseconds < math.inf:
        raise petmr.InputError(
            f"the data has time of flight, but its '{key}' is '{stated}'. Give a positive number."
        )
    return picoseconds


@compiled
def along_ray_mm(line: Any, fan: Any) -> tuple[float, float]:
    """How far step 0 lies from the middle of a ray, towards the last timing bin; and how much
    further each step goes."""
    length = math.hypot(line.chord_mm, fan.rise_mm)
    return -line.progress * length, -line.progress_slope * length


@compiled
def share_among_bins(
    amount: float, along_mm: float, width: float, sigma: float, shares: Array
) -> tuple[int, int]:
    """Share out what lies at `along_mm`, and give the range of the bins that get some."""
    count = len(shares)
    place = count / 2 + along_mm / width
    reach, steepness = _SIGMAS * sigma / width, width / sigma / math.sqrt(2)
    first = min(count, max(0, math.floor(place - reach)))
    end = min(count, max(0, math.ceil(place + reach)))
    below = math.erf((first - place) * steepness)
    for t in range(first, end):
        above = math.erf((t + 1 - place) * steepness)
        shares[t], below = amount * (above - below) / 2, above
    return first, end
