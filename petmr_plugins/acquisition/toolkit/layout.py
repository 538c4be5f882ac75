"""STIR's order of sinogram bins, and ours."""

from collections.abc import Mapping

import numpy as np

from ...base.arrays import Array
from ...base.threads import in_threads


class ToolkitLayout:
    """STIR holds (time of flight, plane, view, bin), with segments in the order 0, 1, −1, …

    `planes` gives the number of planes for each of STIR's segment numbers.
    """

    def __init__(self, planes: Mapping[int, int], views: int, bins: int, tof_bins: int) -> None:
        stored = sorted(planes, key=lambda segment: (abs(segment), segment < 0))
        segment_of_plane = np.repeat(stored, [planes[segment] for segment in stored])
        self._stored_plane = np.argsort(segment_of_plane, kind="stable")
        self.shape = (views, bins, len(segment_of_plane), *(tof_bins,) * (tof_bins > 1))
        """Ours."""

    def gather(self, stored: Array, views: Array | None = None, scale: float = 1.0) -> Array:
        """`scale` times those `views` of the toolkit's array, in our order."""
        chosen = np.arange(self.shape[0]) if views is None else views
        ours = np.empty((len(chosen), *self.shape[1:3], len(stored)), np.float32)

        def work(start: int, stop: int) -> None:
            for index in range(start, stop):  # view by view, a transpose stays in cache
                view = stored[:, :, chosen[index]].take(self._stored_plane, axis=1)
                np.multiply(view.T, scale, out=ours[index])

        in_threads(work, len(chosen))
        return ours.reshape(len(chosen), *self.shape[1:])

    def scatter(self, ours: Array, stored: Array, views: Array | None = None) -> None:
        """Write `ours` into those `views` of the toolkit's array, and leave the others."""
        chosen = np.arange(self.shape[0]) if views is None else views
        by_tof = ours.reshape(len(chosen), *self.shape[1:3], len(stored))

        def work(start: int, stop: int) -> None:
            for index in range(start, stop):
                stored[:, self._stored_plane, chosen[index]] = by_tof[index].T

        in_threads(work, len(chosen))
