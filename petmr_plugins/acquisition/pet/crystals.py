"""Which pairs of crystals each sinogram bin sums. The numbering is STIR's."""

from functools import partial

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.threads import in_threads
from ...model.data.geometry import SinogramGeometry

_BLOCKS = 8


class CrystalPairs:
    """The crystal pairs of a geometry with raw bins. Arrays by crystal are (ring, detector)."""

    def __init__(self, geometry: SinogramGeometry) -> None:
        scanner = geometry.scanner
        count = scanner.detectors_per_ring
        mashing, remainder = divmod(count, 2 * geometry.views)
        if geometry.arc_corrected_bin_mm or remainder:
            raise InputError(
                "arc-corrected or resampled bins are no longer pairs of crystals. Use raw data."
            )
        self._shape = geometry.shape[:3]
        view, offset, within = np.indices((geometry.views, geometry.bins, mashing))
        view, offset = view * mashing + within, offset - geometry.bins // 2
        ends = (view + offset // 2, view - (offset + 1) // 2 + count // 2)
        self._detectors = (np.stack(ends, -1) % count).reshape(-1, mashing, 2).astype(np.uint32)

        first, second = np.indices((scanner.rings, scanner.rings))
        self.planes = np.full(first.shape, -1)
        """(first ring, second ring): the plane that counts that pair, or −1."""
        start = 0
        for low, high, planes in geometry.segments:
            spacing = 2 if low == high else 1
            place = (first + second - (scanner.rings - 1) + spacing * (planes - 1) // 2) // spacing
            inside = (low <= second - first) & (second - first <= high)
            inside &= (place >= 0) & (place < planes)
            self.planes[inside] = start + place[inside]
            start += planes
        used = self.planes >= 0
        order = np.argsort(self.planes[used], kind="stable")
        self._rings = np.argwhere(used)[order].astype(np.uint32)
        edges = np.searchsorted(self.planes[used][order], np.arange(start + 1))
        self._edges = edges.astype(np.uint64)
        self.lines = np.full((count, count), -1)
        """(first detector, second detector): view × bins + bin of that pair, or −1."""
        self.lines[self._detectors[..., 0].T, self._detectors[..., 1].T] = range(view[..., 0].size)
        self._opposite = (self.lines >= 0).astype(float)

    def products(self, crystals: Array, ring_weights: Array | None = None) -> Array:
        """(view, bin, plane): the sum over each bin's pairs of the product of their `crystals`.

        `ring_weights` (first ring, second ring) multiplies each pair.
        """
        from ...kernels.crystals import sum_products

        weights = np.ones(self.planes.shape) if ring_weights is None else ring_weights
        by_pair = weights[tuple(self._rings.T)].astype(np.float32)
        sinogram = np.zeros((len(self._detectors), self._shape[2]), np.float32)
        in_threads(partial(sum_products, *self._tables(crystals), by_pair, sinogram), len(sinogram))
        return sinogram.reshape(self._shape)

    def _fan_counts(self, counts: Array, crystals: Array) -> Array:
        """Each crystal's counts, where a bin's pairs share it as the products of `crystals`."""
        from ...kernels.crystals import share_counts

        tables, rows = self._tables(crystals), counts.reshape(len(self._detectors), -1)
        # A fixed number of blocks keeps the rounding the same for any number of threads.
        fans = np.zeros((_BLOCKS, *crystals.T.shape))
        edges = np.linspace(0, len(rows), _BLOCKS + 1).astype(int)

        def work(start: int, stop: int) -> None:
            for block in range(start, stop):
                share_counts(*tables, rows, fans[block], edges[block], edges[block + 1])

        in_threads(work, _BLOCKS)
        return fans.sum(axis=0).T

    def _fan_sums(self, crystals: Array) -> Array:
        """For each crystal, the sum of `crystals` over all that it is paired with."""
        rings = (self.planes >= 0).astype(float)
        return rings @ crystals @ self._opposite.T + rings.T @ crystals @ self._opposite

    def _tables(self, crystals: Array) -> tuple[Array, ...]:
        by_detector = np.ascontiguousarray(crystals.T, np.float32)
        return by_detector, self._detectors, self._rings, self._edges
