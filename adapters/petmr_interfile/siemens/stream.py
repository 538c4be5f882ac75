"""The mMR's list mode as pairs of crystals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from ..header import Header
from .layout import plane_order
from .listmode import ListMode


@dataclass(frozen=True, eq=False)
class MmrEvents(petmr.EventStream):
    header: Header
    stored: petmr.SinogramGeometry
    """That of the addresses, in which each bin is one pair of crystals."""
    window_s: tuple[float, float]

    def pieces(self, start_s: float, end_s: float) -> Iterator[petmr.Events]:
        from .events import decode

        for words, times_ms in ListMode(self.header, (start_s, end_s)).pieces():
            size = len(words)
            arrays = np.empty((size, 2), np.uint32), np.empty(size), np.empty(size, bool)
            # A tag that steps back a little is not followed, so that the times stay in order.
            times_s = np.maximum.accumulate(times_ms / 1000).clip(start_s)
            if count := decode(words, times_s, *self._tables, *arrays):
                yield petmr.Events(*(each[:count] for each in arrays))

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        pairs = petmr.CrystalPairs(self.stored)
        detectors, rings = (
            np.argwhere(each >= 0)[np.argsort(each[each >= 0])].astype(np.uint32)
            for each in (pairs.lines, pairs.planes)
        )
        return detectors, rings[plane_order(self.stored)] * np.uint32(len(pairs.lines))


def events_of(
    header: Header, stored: petmr.SinogramGeometry, scan: petmr.PetScan
) -> MmrEvents | None:
    """None if an address stands for several pairs of crystals, or if it has no clock."""
    is_summed = 2 * stored.views < stored.scanner.detectors_per_ring or any(
        low < high for low, high, _ in stored.segments
    )
    if is_summed or scan.duration_s is None:
        return None
    return MmrEvents(header, stored, (scan.start_s, round(scan.start_s + scan.duration_s, 3)))
