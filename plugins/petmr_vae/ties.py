"""One channel's share of ADMM: its image, its departure from the decoder, and its multiplier."""

import math
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

_TV_STRENGTH = {"pet": 2.3, "mr": 10.0}
_THRESHOLD = {"pet": 0.3, "mr": 0.6}
_DUAL_STEPS, _LONGEST_STEP = 4, 1.9
_IMBALANCE, _MOST_CHANGE, _MOST_RHO = 3.0, 2.0, 1e4


class Departure:
    """What an image adds to the decoder's output, at the price  P(d) = λ TV(d) + κ ‖d‖₁.

    Both weights follow the noise of the data's gradient. Without κ, a constant would be free, and
    the decoder would drift away from the image.
    """

    def __init__(self, channel: petmr.Channel, firmness: float) -> None:
        prior = petmr.get_prior("tv", {"strength": firmness * _TV_STRENGTH[channel.modality]})
        assert isinstance(prior, petmr.Composite)
        self._variation = prior.composite(petmr.Study({"alone": channel}))
        self._slopes = self._variation.transforms["alone"]
        self._bound = petmr.squared_norm(self._slopes) or 1.0
        self.dual = np.zeros(self._slopes.output_shape, self._slopes.dtype)
        noise = math.sqrt(channel.curvature * channel.dispersion)
        self._kappa = firmness * _THRESHOLD[channel.modality] * noise

    def prox(self, residual: Array, rho: float) -> Array:
        """Towards argmin_d P(d) + ρ ‖d − residual‖² / 2, by steps on the dual of TV that carry on
        from the call before (Chambolle, J. Math. Imaging Vis. 20, 89, 2004)."""
        step = self._bound / rho / _LONGEST_STEP
        for _ in range(_DUAL_STEPS):
            moved = self._slopes(self._primal(residual, rho))
            moved += step * self.dual
            moved -= self._variation.prox({"alone": moved}, step)["alone"]
            self.dual = moved / step
        return self._primal(residual, rho)

    def _primal(self, residual: Array, rho: float) -> Array:
        d = residual - self._slopes.H(self.dual) / rho
        size = np.abs(d).clip(np.finfo(np.float32).tiny)
        return d * ((size - self._kappa / rho).clip(0) / size)


class Tie:
    """x = G(z) + d, under the penalty ρ and with the scaled multiplier u."""

    def __init__(
        self, channel: petmr.Channel, image: Array, rho: float, departure: Departure | None
    ) -> None:
        self.channel, self.image, self.rho, self._departure = channel, image, rho, departure
        self.generated = self._allowed = image
        self._u = np.zeros_like(image)
        self.primal = self.dual = math.inf
        """The relative residuals."""

    @property
    def memory(self) -> tuple[Any, ...]:
        slopes = self._departure and self._departure.dual
        return self.rho, self.generated, self._allowed, self._u, self.primal, self.dual, slopes

    @memory.setter
    def memory(self, kept: tuple[Any, ...]) -> None:
        self.rho, self.generated, self._allowed, self._u, self.primal, self.dual, slopes = kept
        if self._departure:
            self._departure.dual = slopes

    def target(self, *, for_encoder: bool) -> Array:
        """x + u − d, which the decoder should draw. An encoder gets x + u: the other would feed it
        its own output, with d hiding from the data whatever grows in that loop."""
        whole = self.image + self._u
        return whole if for_encoder else whole - (self._allowed - self.generated)

    def follow(self, generated: Array) -> None:
        """Take the decoder's new output, and renew d and u."""
        before, self.generated = self._allowed, generated * self.channel.support
        self._allowed = self.generated
        if self._departure:
            d = self._departure.prox(self.image + self._u - self.generated, self.rho)
            self._allowed = self.generated + d
        gap = self.image - self._allowed
        self._u = self._u + gap
        self.primal = self._size(gap) / max(self._size(self.image), self._size(self._allowed))
        self.dual = self._size(self._allowed - before) / self._size(self._u)

    def fit(self, count: int, subsets: int | None) -> None:
        """Steps on  misfit(x) + ρ ‖x − G(z) − d + u‖² / 2."""
        penalty = petmr.ProximityPenalty(self._allowed - self._u, self.rho)
        self.image = self.channel.step(self.image, penalty, count, subsets=subsets)

    def balance(self) -> None:
        """Move ρ so that the relative residuals meet (Wohlberg, arXiv:1704.06209, 2017)."""
        ratio = self.primal / self.dual
        has_room = (self.rho / self.channel.curvature) ** (1 if ratio > 1 else -1) < _MOST_RHO
        if has_room and not 1 / _IMBALANCE <= ratio <= _IMBALANCE:
            factor = min(max(math.sqrt(ratio), 1 / _MOST_CHANGE), _MOST_CHANGE)
            self.rho, self._u = self.rho * factor, self._u / factor

    def _size(self, image: Array) -> float:
        plain = image / self.channel.intensity
        return max(math.sqrt(petmr.inner(plain, plain)), 1e-20)
