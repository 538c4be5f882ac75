"""The phase that a gradient echo gathers in the field that a body distorts."""

from itertools import combinations_with_replacement

import numpy as np

from ...base.arrays import Array
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.resampling import resample

_TISSUE_PPM = -9.4
"""Its susceptibility, against air."""
_RADIANS_PER_PPM = 2 * np.pi * 123.2 * 0.0025
"""At 3 T and an echo time of 2.5 ms."""
_VOXEL_MM, _MARGIN = 3.0, 16


def gradient_echo_phase(mu_map: Image, grid: Grid) -> Array:
    """In radians, after a shim of second order. Where `mu_map` is 0 there is air.

    The field is the dipole convolution of Marques and Bowtell (Concepts Magn. Reson. B 25, 65,
    2005), with the magnet along the patient's length.
    """
    from scipy import fft

    corners = mu_map.grid.corners_mm
    shape = tuple(np.ceil(np.ptp(corners, axis=0)[::-1] / _VOXEL_MM).astype(int).tolist())
    coarse = Grid.centred(shape, _VOXEL_MM, corners.mean(axis=0))
    tissue = resample(Image(mu_map.array > 0, mu_map.grid), coarse).array
    # The body goes on beyond the first and last slices.
    padded = np.pad(
        np.pad(tissue, ((_MARGIN,), (0,), (0,)), "edge"), ((0,), (_MARGIN,), (_MARGIN,))
    )
    kz, ky, kx = np.ix_(*(fft.fftfreq(size) ** 2 for size in padded.shape))
    dipole = 1 / 3 - kz / np.maximum(kz + ky + kx, 1e-12)
    ppm = _TISSUE_PPM * fft.ifftn(fft.fftn(padded) * dipole).real[(slice(_MARGIN, -_MARGIN),) * 3]
    places = [np.ones(shape), *np.indices(shape) / max(shape)]
    shims = np.stack([a * b for a, b in combinations_with_replacement(places, 2)], -1)
    body = tissue >= tissue.max() / 2
    ppm -= shims @ np.linalg.lstsq(shims[body], ppm[body])[0]
    return resample(Image(_RADIANS_PER_PPM * ppm, coarse), grid).array
