"""Denoising in short windows of the spectrum (Kemao, Opt. Lasers Eng. 45, 304, 2007).

Within a few voxels any phase is nearly linear, and so is one peak however steep it is.
"""

from functools import reduce
from itertools import product

import numpy as np

from ..base.arrays import Array
from ..base.threads import in_threads

_WIDTH = 8


def without_noise(image: Array, threshold: float) -> Array:
    """A complex volume, less all that white noise of the level `threshold` could have given."""
    from scipy import fft

    widths = [_WIDTH if size >= _WIDTH else 1 for size in image.shape]
    # Sine windows that overlap by half have squares that sum to 1.
    sines = (np.sin(np.pi * (np.arange(width) + 0.5) / width) for width in widths)
    window = reduce(np.multiply.outer, sines).astype(np.float32)[:, None, :, None, :]
    floor = np.float32(np.sum(window**2))
    margins = [(w // 2, w // 2 + -size % w) for w, size in zip(widths, image.shape, strict=True)]
    padded = np.pad(image / np.float32(threshold), margins)
    total = np.zeros_like(padded)

    def add_blocks(box: tuple[slice, ...]) -> None:
        given, found = padded[box], total[box]
        shape = (widths[0], -1, widths[1], given.shape[2] // widths[2], widths[2])

        def work(start: int, stop: int) -> None:
            for first in range(start * widths[0], stop * widths[0], widths[0]):
                slab = slice(first, first + widths[0])
                spectra = fft.fftn(given[slab].reshape(shape) * window, axes=(0, 2, 4))
                spectra *= 1 - floor / np.maximum(spectra.real**2 + spectra.imag**2, floor)
                blocks = fft.ifftn(spectra, axes=(0, 2, 4), overwrite_x=True) * window
                found[slab] += blocks.reshape(found[slab].shape)

        in_threads(work, len(given) // widths[0])

    halves = [[slice(None), *[slice(w // 2, -(w // 2))] * (w > 1)] for w in widths]
    for box in product(*halves):
        add_blocks(box)
    inner = (slice(start, start + n) for (start, _), n in zip(margins, image.shape, strict=True))
    return total[*inner] * np.float32(threshold)
