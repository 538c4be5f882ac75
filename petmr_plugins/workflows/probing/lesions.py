"""Balls of extra signal, and the data that a scanner would have measured with them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...acquisition.parts import remeasured
from ...base.arrays import Array
from ...maths.grid import Grid
from ...model.channel import Channel
from ...running.turning import quick_phase

_SUBVOXELS = 4
_EXCESS_VARIANCE = {"pet": 1 / 4, "mr": 1 / 12}
"""In voxels squared: the blur that a real lesion does not have, and that is therefore undone. It
comes from taking each voxel's mean (1/12), and from a projector's interpolation (1/6)."""


@dataclass(frozen=True)
class Lesion:
    centre_mm: tuple[float, ...]
    size_mm: float
    contrast: float
    """What it adds, over its channel's intensity."""

    def voxels(self, grid: Grid) -> tuple[tuple[Array, ...], Array]:
        """The indices of those that it touches, and the share of each that it fills. A single
        slice is a thin cut."""
        middle, radius = grid.indices(self.centre_mm), self.size_mm / 2
        reach = radius / grid.voxel_size_mm + 1
        ranges = (
            range(max(0, int(low)), min(size, int(high) + 1))
            for low, high, size in zip(middle - reach, middle + reach, grid.shape, strict=True)
        )
        box = np.array(np.meshgrid(*ranges, indexing="ij"), int).reshape(3, -1).T
        counts = np.where(np.greater(grid.shape, 1), _SUBVOXELS, 1)
        offsets = (np.indices(tuple(counts)).reshape(3, -1).T + 0.5) / counts - 0.5
        distances = np.linalg.norm(grid.positions(box[:, None] + offsets) - self.centre_mm, axis=-1)
        shares = np.mean(distances <= radius, axis=1)
        return tuple(box[shares > 0].T), shares[shares > 0]

    def core(self, grid: Grid) -> tuple[tuple[Array, ...], float]:
        """The voxels over which it is measured, and their mean share: 0 if it misses the grid."""
        indices, shares = self.voxels(grid)
        if not shares.size:
            return indices, 0.0
        is_core = shares >= shares.max() / 2
        return tuple(each[is_core] for each in indices), float(shares[is_core].mean())


def with_lesions(channel: Channel, lesions: Iterable[Lesion], rng: np.random.Generator) -> Channel:
    """PET gets Poisson counts, and MR the encoded signal in the phase of the tissue around it. The
    measured noise stays as it is, so that it cancels in the difference of two images."""
    from scipy.ndimage import laplace

    added = np.zeros(channel.grid.shape, np.float32)
    for lesion in lesions:
        indices, shares = lesion.voxels(channel.grid)
        added[indices] += lesion.contrast * channel.intensity * shares
    added -= _EXCESS_VARIANCE[channel.modality] / 2 * laplace(added)
    if channel.modality == "mr":
        signal = added * (channel.phase() if (quick := quick_phase(channel)) is None else quick)
        return remeasured(channel, channel.data + channel.operator(signal))
    # Data that was rescaled has counts of another size.
    count = 1.0 if np.array_equal(channel.data, np.rint(channel.data)) else channel.dispersion
    drawn = rng.poisson(channel.operator(added).clip(0) / count).astype(np.float32)
    return remeasured(channel, channel.data + np.float32(count) * drawn)
