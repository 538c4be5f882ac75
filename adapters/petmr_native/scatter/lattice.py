"""The few detectors between which scatter is simulated, and the way from them to any sinogram.

A table is (detector, detector, ring, ring): the first of each lies where a line's t is positive.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .kernels import RINGS

DETECTORS = 64


def plane_ends_mm(geometry: petmr.SinogramGeometry) -> Array:
    """(2, plane): the gantry's z at the two ends of each plane's lines."""
    segments = geometry.segments
    middles = np.concatenate(
        [(np.arange(s.planes) - (s.planes - 1) / 2) * s.plane_spacing_rings for s in segments]
    )
    halves = np.concatenate([np.full(s.planes, s.mean_ring_difference / 2) for s in segments])
    # The outer planes of a segment hold only its least oblique pairs.
    room = (geometry.scanner.rings - 1) / 2 - np.abs(middles)
    halves = halves.clip(-room, room)
    return np.array([middles - halves, middles + halves]) * geometry.scanner.ring_spacing_mm


@dataclass(frozen=True)
class Lattice:
    radius_mm: float
    half_length_mm: float

    @property
    def heights_mm(self) -> Array:
        return np.linspace(-self.half_length_mm, self.half_length_mm, RINGS)

    @property
    def places(self) -> Array:
        """(ring, ring): where the middle of each pair lies, from −1 to 1."""
        return np.add.outer(self.heights_mm, self.heights_mm) / (2 * self.half_length_mm)

    @property
    def detectors(self) -> Array:
        """(detector, ring, 3): their (z, y, x) in the gantry."""
        angles = 2 * np.pi * np.arange(DETECTORS)[:, None] / DETECTORS
        across = self.radius_mm * np.array([-np.cos(angles), np.sin(angles)])
        return np.stack(np.broadcast_arrays(self.heights_mm, *across), axis=-1)

    def deflected(self, table: Array, angle: float) -> Array:
        """`table`, had either photon been turned once more, by `angle` in the root mean square."""
        from scipy.ndimage import gaussian_filter

        around = angle * DETECTORS / (2 * np.pi)
        along = min(RINGS, angle * self.radius_mm / np.diff(self.heights_mm)[0])
        first, second = (
            gaussian_filter(table, (around, along), mode=("wrap", "nearest"), axes=axes)
            for axes in ((0, 2), (1, 3))
        )
        return (first + second) / 2


class Sampling:
    """From the rates in a table to the sinogram of `geometry`, on the scale of line integrals."""

    def __init__(self, lattice: Lattice, geometry: petmr.SinogramGeometry) -> None:
        from scipy.interpolate import CubicSpline

        self._shape, radius_mm = geometry.shape, lattice.radius_mm
        turned, angles = np.arcsin(geometry.bin_offsets_mm / radius_mm), geometry.angles[:, None]
        self._lines = _bicubic((angles + turned).ravel(), (angles + np.pi - turned).ravel())
        ends = plane_ends_mm(geometry)
        first, second = CubicSpline(lattice.heights_mm, np.eye(RINGS))(ends)
        self._planes = np.einsum("pi,pj->ijp", first, second).reshape(RINGS**2, -1).astype("f4")
        # Trues reach two detectors as cos × cos / distance², which the norm holds already.
        slopes = (ends[1] - ends[0]) / (2 * radius_mm * np.cos(turned)[:, None])
        self._obliquity = ((2 * radius_mm * (1 + slopes**2)) ** 2).astype(np.float32)

    def __call__(self, table: Array, norm: Array, floor: float = 0.0) -> Array:
        """The expected counts, with a `floor` for each unit of the norm."""
        by_rings = self._lines @ table.reshape(DETECTORS**2, -1).astype(np.float32)
        # One product for all views: on a busy machine, each call waits for all of BLAS's threads.
        counts = (by_rings @ self._planes).reshape(self._shape)

        def finish(start: int, stop: int) -> None:
            for out, efficiency in zip(counts[start:stop], norm[start:stop], strict=True):
                np.maximum(out, 0, out=out)
                out *= self._obliquity
                out += np.float32(floor)
                out *= efficiency

        petmr.in_threads(finish, len(counts))
        return counts


def _bicubic(first: Array, second: Array) -> Any:
    """The sparse matrix that interpolates (detector, detector) at these angles, by Keys' kernel."""
    from scipy import sparse

    places = np.array([first, second])[..., None] * DETECTORS / (2 * np.pi)
    near = np.floor(places) + np.arange(-1, 3)
    far = np.abs(places - near)
    weights = np.where(far < 1, (1.5 * far - 2.5) * far**2 + 1, -(far - 1) * (far - 2) ** 2 / 2)
    one, two = near.astype(int) % DETECTORS
    columns = one[:, :, None] * DETECTORS + two[:, None]
    values = (weights[0][:, :, None] * weights[1][:, None]).astype(np.float32)
    rows = np.arange(len(first) + 1) * 16
    return sparse.csr_array((values.ravel(), columns.ravel(), rows), (len(first), DETECTORS**2))
