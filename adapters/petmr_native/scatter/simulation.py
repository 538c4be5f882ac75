"""Single-scatter simulation (Watson, IEEE Trans. Nucl. Sci. 47, 1587, 2000).

    rate(A, B) = Σ_S  μ dV  p(θ) ε(θ)  Ω_A Ω_B  (e^(−∫_A μ − ∫_B μ′) ∫_A λ + the same with B for A)

over scatter points S. The integrals run from S to a detector, Ω is that detector's solid angle, p
is Klein and Nishina's, ε is the window's, and μ′ is μ at the scattered energy.

Multiple scatter is the part of the attenuation that still counts, and so grows with the path.
"""

import math
from functools import partial

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .compton import Acceptance
from .kernels import FIELDS, RINGS, SOURCES, coincidences, trace
from .lattice import DETECTORS, Lattice

WATER_PER_MM = 0.0096
_POINTS, _FEWEST_POINTS, _COUNTS_A_POINT = 3000, 750, 2000
"""Few counts, as in a time frame, hide the error of few points."""
_AGAIN = 3 / 8
"""Times the share that counts after one scattering, and ∫ μ: double scatter over single. It is a
half, as either may come first, and ¾ of that, as half the time one photon must afford both."""
_BEYOND_THE_RINGS = 0.4
"""In radii. From further out, a photon would have to turn too far to count."""
_NEAREST = 0.1
"""In radii. One point right before a detector must not stand for all around it."""
_RECURRENCE = 1.1673039782614187 ** -np.arange(1, 5)
"""Multiples of these fill four dimensions evenly. The base is the root of x⁵ = x + 1."""


class Simulation:
    """For one body: `mu`, per millimetre, on a `grid` that spans the rings of `geometry`.

    The body is taken to go on beyond the rings as it ends there.
    """

    def __init__(
        self,
        mu: Array,
        grid: petmr.Grid,
        geometry: petmr.SinogramGeometry,
        acceptance: Acceptance,
        counts: float = math.inf,
    ) -> None:
        first, self._size = geometry.gantry_axes(grid)
        self.lattice = Lattice(geometry.scanner.radius_mm, max(-first[0], 1.0))
        self._acceptance = acceptance
        self._more = math.ceil(_BEYOND_THE_RINGS * self.lattice.radius_mm / self._size[0])
        self._mu = np.pad(mu, ((self._more,) * 2, (0, 0), (0, 0)), "edge")
        self._corner = first - self._size * (self._more + 0.5, 0.5, 0.5)
        self._sources = np.repeat(np.arange(SOURCES), (self._more, len(mu), self._more))
        self._points, self._weights = self._scatter_points(
            min(max(counts / _COUNTS_A_POINT, _FEWEST_POINTS), _POINTS)
        )

    def _scatter_points(self, count: float) -> tuple[Array, Array]:
        """Evenly spread places, as dense as the matter, and the μ dV that each stands for."""
        slices = np.arange(len(self._mu))
        inwards = np.minimum(slices, slices[::-1]) / self._more
        chance = np.minimum(self._mu / self._mu.max(), WATER_PER_MM / self._mu.max())
        chance *= inwards.clip(0.2, 1)[:, None, None] / chance.max()  # far ones matter little
        matter = np.argwhere(self._mu > 0)
        low, extent = matter.min(axis=0), np.ptp(matter, axis=0) + 1
        draws = min(int(count * extent.prod() / chance.sum()), 1000 * _POINTS)
        uniform = (0.5 + np.arange(draws)[:, None] * _RECURRENCE) % 1
        places = low + extent * uniform[:, :3]
        places = places[uniform[:, 3] < chance[*places.T.astype(int)]]
        voxels, each_mm3 = tuple(places.T.astype(int)), (extent * self._size).prod() / draws
        weights = (self._mu[voxels] / chance[voxels] * each_mm3).astype(np.float32)
        return self._corner + places * self._size, weights

    def __call__(self, before: Array, among: Array, beyond: Array) -> Array:
        """A table of rates for each source: the image `among` the rings, and the slices that go on
        `before` and `beyond` them."""
        ends = [np.broadcast_to(each, (self._more, *each.shape)) for each in (before, beyond)]
        volume = np.stack([self._mu, np.concatenate([ends[0], among, ends[1]])], -1, dtype="f4")
        rays = np.empty((DETECTORS, len(self._points), FIELDS, RINGS), np.float32)
        body = (volume, self._corner, self._size, self._sources, self._points)
        nearest_mm, lost = _NEAREST * self.lattice.radius_mm, 1 - _AGAIN * self._acceptance.share()
        petmr.in_threads(
            partial(trace, *body, self.lattice.detectors, nearest_mm, lost, rays), DETECTORS
        )

        one, two = np.triu_indices(DETECTORS, 1)
        rates = np.zeros((len(one), RINGS, SOURCES, RINGS), np.float32)
        physics = (self._acceptance.turns[-1], *map(tuple, self._acceptance.series()))
        work = partial(coincidences, rays, self._weights, *physics, np.c_[one, two], rates)
        petmr.in_threads(work, len(rates), pieces=4)
        tables = np.zeros((SOURCES, DETECTORS, DETECTORS, RINGS, RINGS))
        tables[:, one, two] = rates.transpose(2, 0, 1, 3)
        return tables + tables.transpose(0, 2, 1, 4, 3)

    def broadened(self, tables: Array, scatter_per_true: float) -> Array:
        """`tables`, in which multiple scatter has been turned a second time."""
        # With m single scatterings for each true, Poisson's law gives m² / 2 double ones.
        singles = math.sqrt(1 + 2 * scatter_per_true) - 1
        turned = np.array([self.lattice.deflected(t, self._acceptance.spread()) for t in tables])
        return tables + singles / (2 + singles) * (turned - tables)
