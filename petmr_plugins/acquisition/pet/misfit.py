"""What no image can explain in the counts, and which input is the likely cause.

An image absorbs all of a fault that some other object could have caused, so each measure looks for
a pattern that no object causes.
"""

from collections.abc import Mapping
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .pooling import Pooled, Sums

_SURE = 5
"""Standard errors."""
_LIMITS = {"views": 0.02, "detectors": 0.025, "bins": 0.2, "tails": 0.15, "regions": 0.1}
_LEAST_PATTERN, _LEAST_TAILS = 0.003, 0.02
"""As shares of the trues."""
_SECTORS, _SLABS, _REGION_MM = 6, 4, 30


class Misfit(NamedTuple):
    shares: Mapping[str, float]
    """Of the trues, or for the tails of their own counts; 0 where noise explains it."""
    pattern: float
    """How much of the norm's crystal pattern the counts show: 1 for the right norm, or none; 0 for
    an unrelated one; and −1 for the inverse."""
    doubt: float
    """Of `pattern`."""

    @property
    def worst(self) -> str | None:
        """The kind that is furthest beyond its limit."""
        kind = max(_LIMITS, key=lambda kind: self.shares[kind] / _LIMITS[kind])
        if self.shares[kind] > _LIMITS[kind]:
            return kind
        return "pattern" if self.pattern + self.doubt < 0.5 else None


def misfit_of(pooled: Pooled, dispersion: float) -> Misfit:
    """`dispersion` bounds the variance of a sum of bins, over its mean."""
    lines, fans = pooled.lines, pooled.detectors
    across = np.ptp(pooled.geometry.bin_offsets_mm) / _REGION_MM
    sectors = lines.grouped(0, _SECTORS)
    regions = sectors.grouped(1, across)
    views = sectors.grouped(1, 1).grouped(2, _SLABS).grouped(3, _SLABS)
    rough = fans.residual - fans.trues * _ratio(_around(fans.residual), _around(fans.trues))
    # Every view sees the same activity, and only its attenuation differs.
    uneven = views.residual - views.trues * _ratio(views.residual.sum(0), views.trues.sum(0))
    # An object changes smoothly from one view to the next, and crystals do not.
    before, middle, after = (lines.each(itemgetter(slice(k, k - 2 or None, 3))) for k in range(3))
    steps = middle.residual - (before.residual + after.residual) / 2
    variance = middle.modelled + (before.modelled + after.modelled) / 4
    shares = {
        "views": _excess(uneven, views.modelled, views.trues, dispersion),
        "detectors": _excess(rough, fans.modelled, fans.trues, dispersion),
        "bins": _excess(steps, variance, middle.trues, dispersion),
        "tails": _tails(lines.each(lambda s: s.sum((0, 2, 3))).grouped(0, 2 * across), dispersion),
        "regions": _excess(regions.residual, regions.modelled, regions.trues, dispersion),
    }
    return Misfit(shares, *_pattern_shown(fans, rough, dispersion))


def _excess(residual: Array, means: Array, trues: Array, dispersion: float) -> float:
    """The root mean square beyond noise. Estimated randoms bring noise too, so it must be twice."""
    is_seen = trues > 1e-3 * trues.max()
    variance = dispersion * means[is_seen]
    excess = np.sum(residual[is_seen] ** 2) - variance.sum()
    doubt = _SURE * np.sqrt(np.sum(dispersion**2 * variance + 2 * variance**2))
    if excess <= max(doubt, variance.sum()):
        return 0.0
    return float(np.sqrt(excess / np.sum(trues[is_seen] ** 2)))


def _tails(bins: Sums, dispersion: float) -> float:
    """Background that the counts lack, and counts where the model has only background."""
    is_tail = (bins.trues <= bins.background / 10) | (bins.background > bins.measured)
    wrong = np.maximum(bins.background - bins.measured, bins.residual)[is_tail]
    counts = np.maximum(bins.measured, bins.background)[is_tail]
    total = wrong[wrong > _SURE * np.sqrt(dispersion * counts)].sum()
    return float(total / counts.sum()) if total > _LEAST_TAILS * bins.trues.sum() else 0.0


def _pattern_shown(fans: Sums, rough: Array, dispersion: float) -> tuple[float, float]:
    from scipy.ndimage import median_filter

    spectrum = np.fft.rfft(fans.trues - _around(fans.trues), axis=0)
    power = np.sum(np.abs(spectrum) ** 2, axis=1)
    # The object is in the lowest harmonics. Blocks and gaps, which all norms share, are peaks.
    spectrum[power > 5 * median_filter(power, 21)] = spectrum[:15] = 0
    pattern = np.fft.irfft(spectrum, len(rough), axis=0)
    if (size := np.sum(pattern**2)) <= _LEAST_PATTERN**2 * np.sum(fans.trues**2):
        return 1.0, 0.0
    doubt = _SURE * np.sqrt(dispersion * np.sum(pattern**2 * fans.modelled))
    return float(1 + np.sum(pattern * rough) / size), float(doubt / size)


def _around(fans: Array) -> Array:
    """The mean over about 25° of the ring."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(fans, len(fans) // 14 | 1, axis=0, mode="wrap")


def _ratio(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)
