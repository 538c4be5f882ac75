"""What a photon of 511 keV loses by one scattering, and how likely it is to count afterwards.

All are functions of the turn x = 1 − cos θ, after which the photon has 511 / (1 + x) keV.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from petmr_plugins import Array

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_NEGLIGIBLE = 1e-4
_SHARPEST = 0.05
"""A sharper edge of the window would change little, and no polynomial could follow it."""


def cross_section(energy: Array | float) -> Array:
    """Klein and Nishina's total, in classical electron radii squared, at `energy` × 511 keV."""
    grown, log = 1 + 2 * energy, np.log1p(2 * energy)
    bracket = (1 + energy) / energy**2 * (2 * (1 + energy) / grown - log / energy)
    return 2 * np.pi * (bracket + log / (2 * energy) - (1 + 3 * energy) / grown**2)


def deflection(turn: Array) -> Array:
    """The probability per steradian that a scattering turns the photon this far."""
    kept = 1 / (1 + turn)
    return kept**2 * (kept + 1 / kept - turn * (2 - turn)) / 2 / cross_section(1.0)


@dataclass(frozen=True)
class Acceptance:
    """An energy window, on detectors whose FWHM is `resolution` at 511 keV and grows as √E."""

    window_kev: tuple[float, float]
    resolution: float

    def __call__(self, turn: Array) -> Array:
        """The chance to count, over that of an unscattered photon."""
        return self._within(511 / (1 + turn)) / self._within(np.array(511.0))

    def _within(self, kev: Array) -> Array:
        from scipy.special import ndtr

        sigma = max(self.resolution, _SHARPEST) * np.sqrt(511 * kev) / _FWHM_PER_SIGMA
        return ndtr((kev - self.window_kev[0]) / sigma) - ndtr((kev - self.window_kev[1]) / sigma)

    @cached_property
    def turns(self) -> Array:
        """Even samples of those that can count."""
        turns = np.linspace(0, 2, 2001)
        return np.linspace(0, turns[self(turns) > _NEGLIGIBLE].max(), 200)

    def counted(self) -> Array:
        """At `turns`: the probability per steradian of scattering that way, and counting."""
        return deflection(self.turns) * self(self.turns)

    def share(self) -> float:
        """Of all photons that scatter once, those that count."""
        return 2 * math.pi * float(np.trapezoid(self.counted(), self.turns))

    def spread(self) -> float:
        """The root mean square of a counted scattering's angle, along one of its two axes."""
        return math.sqrt(np.average(np.arccos(1 - self.turns) ** 2, weights=self.counted()) / 2)

    def series(self) -> tuple[Array, Array]:
        """Polynomials in x / the last of `turns`, highest power first: the logarithm of `counted`,
        and the share by which the scattered photon is attenuated more."""
        places, counted = self.turns / self.turns[-1], self.counted()
        logarithm = np.polyfit(places, np.log(counted), 6, w=counted**0.25)
        more = cross_section(1 / (1 + self.turns)) / cross_section(1.0) - 1
        return logarithm.astype(np.float32), np.polyfit(places, more, 2).astype(np.float32)
