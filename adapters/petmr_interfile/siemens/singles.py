"""The singles rates of the mMR's buckets of detectors, and the dead time that they cause."""

import numpy as np

from petmr_plugins import Array, InputError

from ..header import Header

_AROUND, _ALONG = 28, 8
BUCKETS = _AROUND * _ALONG
_RATE_BITS = 19
_BUCKET_MASK = 2**10 - 1


class Polls:
    """The mean of what the singles words of a list mode report. Each poll counts as much as its
    rate, for that is when the counts came."""

    def __init__(self, header: Header) -> None:
        self._scale = header.count("%singles scale factor", 8)
        self._sums = np.zeros((3, BUCKETS))

    def add(self, words: Array) -> None:
        buckets = (words >> _RATE_BITS & _BUCKET_MASK).astype(int)
        rates = (words & 2**_RATE_BITS - 1)[buckets < BUCKETS] * float(self._scale)
        for power, total in enumerate(self._sums):
            total += np.bincount(buckets[buckets < BUCKETS], rates**power, BUCKETS)

    def rates(self) -> Array | None:
        """None unless every bucket was polled."""
        polls, first, second = self._sums
        return second / first.clip(1) if polls.all() and first.any() else None


def stated_rates(header: Header) -> Array | None:
    """Those in the header of a sinogram."""
    keys = [f"%bucket singles rate [{bucket}]" for bucket in range(1, BUCKETS + 1)]
    if not all(key in header for key in keys):
        return None
    rates = np.array([header.number(key) for key in keys])
    if (rates < 0).any():
        raise InputError("has a negative '%bucket singles rate'. Export it again.")
    return rates if rates.any() else None


def live_shares(rates: Array, paralysing: Array, steady: Array, detectors: int) -> Array:
    """(ring, detector): the share of its photons that each crystal still counts, by the formula
    of NiftyPET (Markiewicz et al., Neuroinformatics 16, 95, 2018). The parameters are by ring."""
    buckets = rates.reshape(_ALONG, _AROUND)
    half = buckets.repeat(len(steady) // _ALONG, 0).repeat(detectors // _AROUND, 1) / 2
    busy = 1 + half * steady[:, None]
    with np.errstate(all="ignore"):
        shares = np.exp(half * paralysing[:, None] / busy) / busy
    if not ((shares > 0.1) & (shares < 1.01)).all():
        raise InputError(
            "its dead-time parameters and the singles of the scan give losses that cannot be. "
            "Export both again, or set dead_time = false."
        )
    return shares
