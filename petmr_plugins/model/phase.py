"""The phase of an MR image, found from the data with no assumption that it is smooth."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from ..maths.operators.blur import GaussianBlur
from ..maths.penalties import ProximityPenalty
from ..maths.windowed import without_noise
from .channel import Channel

_BLOCK, _LEAST_PAIRS, _SURE = 6, 0.25, 6
_FAINTEST, _GENTLE_RADIANS = 0.15, 0.15
"""Tissue as a share of the intensity; a change from voxel to voxel that no prior minds."""
_ROUNDS, _STEPS, _TIE = 5, 2, 0.1
_FIRST_THRESHOLD, _LAST_THRESHOLD, _DARK = 2.5, 1.5, 2.0
"""In units of the noise."""
_SMOOTH_VOXELS, _NEAR_VOXELS, _SLIGHT_RADIANS = 6, 4, (0.12, 0.25)
_MOST_SNR = 30
"""Beyond it, streaks and ringing outweigh the noise."""


def changes_quickly(channel: Channel) -> bool:
    """Whether the pilot image has a block of tissue in which the phase turns or jumps."""
    image, variance = channel.pilot() / np.float32(channel.intensity), channel.snr**-2
    size = np.abs(image)
    is_tissue = size > max(_FAINTEST, 2 * variance**0.5)
    inverse = np.divide(1, size, out=np.zeros_like(size), where=is_tissue)
    image *= inverse
    noise = np.float32(variance / 4) * inverse**2
    # Fat and water that cancel leave a dark line, so that only next neighbours show the jump.
    for axis, lag in product(range(3), (1, 2)):
        if image.shape[axis] <= lag:
            continue
        a, b = ((*[slice(None)] * axis, part) for part in (slice(lag, None), slice(-lag)))
        pairs = is_tissue[a] & is_tissue[b]
        weights = pairs * np.minimum(size[a], size[b]) ** 2  # ringing beside an edge is faint
        losses = weights * (1 - (image[a] * image[b].conj()).real)
        chance = weights * (noise[a] + noise[b])
        count, weight, lost, usual = map(_block_sums, (pairs, weights, losses, chance))
        doubt = usual * (1 + _SURE * np.sqrt(2 / count.clip(1)))
        is_quick = lost > doubt + weight * (lag * _GENTLE_RADIANS) ** 2 / 2
        if is_quick[count > _LEAST_PAIRS * count.max()].any():
            return True
    return False


def phase_of(channel: Channel) -> Array:
    """As factors of size 1. It holds little of the noise, which a prior can thus still remove.

    Undersampling hides a quick phase from the pilot image, so a few rounds of ADMM first fill in
    k-space, with a denoiser that is blind to phase.
    """
    image, noise = channel.pilot(), channel.intensity / min(channel.snr, _MOST_SNR)
    dual = np.zeros_like(image)
    for _ in range(_ROUNDS):
        clean = without_noise(image + dual, _FIRST_THRESHOLD * noise)
        dual += image - clean
        image = channel.step(
            image, ProximityPenalty(clean - dual, _TIE * channel.curvature), _STEPS
        )
    clean = without_noise(image, _LAST_THRESHOLD * noise) / np.float32(_DARK * noise)
    voxel_mm, size = channel.grid.voxel_size_mm.min(), np.abs(clean)
    smooth = GaussianBlur(channel.grid, _SMOOTH_VOXELS * voxel_mm).phase(clean)
    # A slight departure from that is most often ringing, which the prior should remove.
    near = GaussianBlur(channel.grid, _NEAR_VOXELS * voxel_mm)
    departure = near(np.abs(clean - size * smooth) ** 2) / (near(size**2) + 1)
    share = np.interp(departure, np.square(_SLIGHT_RADIANS), (0, 1)).astype(np.float32)
    # In the dark, noise would set the phase, and then pass for signal.
    clean = share * clean + smooth * ((1 - share) * size + np.exp(-(size**2)))
    return np.exp(1j * np.angle(clean)).astype(np.complex64)


def _block_sums(values: Array) -> Array:
    for axis, size in enumerate(values.shape):
        values = np.add.reduceat(values, range(0, size, _BLOCK), axis, dtype=np.float32)
    return values
