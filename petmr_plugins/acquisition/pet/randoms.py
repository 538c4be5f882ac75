"""Expected random coincidences, from the noisy delayed ones.

The rate of a pair is the product of its two crystals' singles rates, which are fitted to each
crystal's delayed counts by maximum likelihood (Hogg et al., IEEE NSS/MIC 2002, 1519).
"""

import numpy as np

from ...base.arrays import Array, check_counts
from ...base.threads import serial_algebra
from ...model.data.sinogram import Sinogram
from .crystals import CrystalPairs

_SHARING_ROUNDS = 3
_FITTING_STEPS = 30


def smooth_randoms(delayeds: Sinogram) -> Sinogram:
    """The expected randoms in each bin, with the same total as `delayeds`. Gaps stay empty."""
    geometry = delayeds.geometry
    check_counts(delayeds.array, "the sinogram of delayeds", may_be_empty=True)
    total = delayeds.array.sum(dtype=np.float64)
    if total == 0:
        return Sinogram(delayeds.array, geometry)
    pairs = CrystalPairs(geometry)
    counts = delayeds.array.sum(axis=3) if geometry.tof_bins > 1 else delayeds.array
    singles = np.ones((geometry.scanner.rings, geometry.scanner.detectors_per_ring))
    with serial_algebra():  # on a busy computer, threads make small products many times slower
        for _ in range(_SHARING_ROUNDS):
            singles = _singles(pairs._fan_counts(counts, singles), pairs)
    randoms = pairs.products(singles)
    randoms *= total / randoms.sum(dtype=np.float64) / geometry.tof_bins
    if geometry.tof_bins > 1:
        randoms = np.repeat(randoms[..., None], geometry.tof_bins, axis=3)
    return Sinogram(randoms, geometry)


def _singles(fans: Array, pairs: CrystalPairs) -> Array:
    """Each crystal's rate, drawn towards a ring profile × detector profile as its noise demands.

    In a short frame a crystal has a handful of counts, and its plain estimate may even be 0.
    """
    profile = np.ones_like(fans)
    for step in range(2 * _FITTING_STEPS):
        expected = profile * pairs._fan_sums(profile)
        found, due = (each.sum(axis=step % 2, keepdims=True) for each in (fans, expected))
        profile *= np.sqrt(found / np.maximum(due, 1e-30))  # both crystals of a pair move
    expected = profile * pairs._fan_sums(profile)
    # The variance of the crystals about the profile, beyond counting noise, sets a gamma prior.
    spread = np.sum((fans - expected) ** 2 - expected) / np.sum(expected**2)
    weight = 1 / max(spread, 1e-6)
    factors = np.ones_like(fans)
    for _ in range(_FITTING_STEPS):
        exposure = profile * pairs._fan_sums(profile * factors)
        factors = np.sqrt(factors * (fans + weight) / (exposure + weight))
    return profile * factors
