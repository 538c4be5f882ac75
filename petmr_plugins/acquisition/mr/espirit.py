"""Coil maps by ESPIRiT (Uecker et al., Magn. Reson. Med. 71, 990, 2014), with one set of maps."""

import math
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array
from ...base.threads import in_threads

_KERNEL_WIDTHS = (6, 5, 4)
_MOST_COLUMNS = 1024
"""The widest kernel is used whose calibration matrix stays this small."""
_THRESHOLD = 0.02
"""Singular values below this fraction of the largest belong to the null space."""
_CROP = 0.9
"""Where the largest eigenvalue is below this, there is no object and the maps are zero."""
_COARSE_SIZE = 48
_POWER_STEPS = 30


def espirit_maps(calibration: Array, shape: tuple[int, ...]) -> Array:
    """Maps (coil, z, y, x) of unit norm in each voxel, from a calibration region (coil, z, y, x).

    The maps are smooth, so they are solved on a coarse grid and then interpolated.
    """
    calibration = (calibration / np.abs(calibration).max()).astype(np.complex64)
    correlations = _kernel_correlations(calibration)
    # The dominant virtual coil sees the whole object, so its phase is a smooth reference.
    reference = np.linalg.svd(calibration.reshape(len(calibration), -1), full_matrices=False)[0][
        :, 0
    ]
    coarse = tuple(min(_COARSE_SIZE, size) for size in shape)
    waves = [
        _waves(lags, nodes, size)
        for lags, nodes, size in zip(correlations.shape[:3], coarse, shape, strict=True)
    ]
    maps = np.empty((*coarse, len(calibration)), np.complex64)
    eigenvalues = np.empty(coarse, np.float32)

    def solve(start: int, stop: int) -> None:
        for z in range(start, stop):
            plane = np.tensordot(waves[1], np.tensordot(waves[0][z], correlations, 1), 1)
            matrices = np.moveaxis(np.tensordot(waves[2], plane, (1, 1)), 0, 1)
            maps[z], eigenvalues[z] = _dominant(matrices, reference)

    in_threads(solve, len(maps))
    fine = np.empty((len(calibration), *shape), np.complex64)

    def interpolate(start: int, stop: int) -> None:
        for coil in range(start, stop):
            fine[coil] = _enlarged(maps[..., coil], shape)

    in_threads(interpolate, len(fine))
    norm = np.sqrt(sum(coil.real**2 + coil.imag**2 for coil in fine))
    fine *= _outline(eigenvalues, shape) / np.maximum(norm, 1e-12)
    return fine


def _outline(eigenvalues: Array, shape: tuple[int, ...]) -> Array:
    """Where the object is. Dark regions that it encloses, such as lungs, belong to it."""
    from scipy.ndimage import binary_fill_holes

    inside = eigenvalues > _CROP
    enclosed = np.array([binary_fill_holes(plane) for plane in inside]) & ~inside
    return _enlarged(np.where(enclosed, 1, eigenvalues), shape) > _CROP


def _kernel_correlations(calibration: Array) -> Array:
    """(lag z, lag y, lag x, coil, coil): ESPIRiT's operator W as a convolution in k-space."""
    from scipy import linalg

    coils, *region = calibration.shape
    for width in _KERNEL_WIDTHS:
        kernel = tuple(min(width, (size + 1) // 2) for size in region)
        if coils * math.prod(kernel) <= _MOST_COLUMNS:
            break
    windows = sliding_window_view(np.moveaxis(calibration, 0, -1), (*kernel, coils))
    patches = windows.reshape(-1, math.prod(kernel) * coils)
    energies, modes = linalg.eigh(_covariance(patches), driver="evd")
    signal = modes[:, energies > _THRESHOLD**2 * energies[-1]]
    projector = (signal @ signal.conj().T).reshape(*kernel, coils, *kernel, coils)
    correlations = np.zeros((*(2 * size - 1 for size in kernel), coils, coils), np.complex64)
    for tap in np.ndindex(kernel):
        lags = tuple(slice(n - 1 - t, 2 * n - 1 - t) for n, t in zip(kernel, tap, strict=True))
        correlations[lags] += projector[..., *tap, :]
    return correlations / math.prod(kernel)


def _covariance(rows: Array) -> Array:
    """``rows.T @ rows.conj()``. Of a real matrix with itself, NumPy works out only one half."""
    parts = np.ascontiguousarray(rows).view(np.float32)
    sums = parts.T @ parts
    return sums[::2, ::2] + sums[1::2, 1::2] + 1j * (sums[1::2, ::2] - sums[::2, 1::2])


def _waves(lags: int, nodes: int, size: int) -> Array:
    """(node, lag): the inverse Fourier transform, at nodes from the first voxel to the last."""
    position = (np.linspace(0, size - 1, nodes) - size // 2) / size
    return np.exp(2j * np.pi * np.outer(position, np.arange(lags) - lags // 2)).astype(np.complex64)


def _dominant(matrices: Array, reference: Array) -> tuple[Array, Array]:
    """The leading eigenvector, in phase with `reference`, and eigenvalue of each matrix."""
    # With the voxels last, NumPy's inner loops are long.
    matrices = np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (1, 0)))
    vectors = reference[:, None, None]
    for _ in range(_POWER_STEPS):
        vectors = reduce(np.add, map(np.multiply, matrices, vectors))
        values = np.sqrt(np.sum(vectors.real**2 + vectors.imag**2, axis=0))
        vectors *= 1 / np.maximum(values, 1e-12)
    return np.moveaxis(vectors, 0, -1), values


def _enlarged(coarse: Array, shape: tuple[int, ...]) -> Array:
    from scipy.interpolate import make_interp_spline

    for axis, (nodes, size) in enumerate(zip(coarse.shape, shape, strict=True)):
        if nodes < size:
            spline = make_interp_spline(np.linspace(0, size - 1, nodes), np.eye(nodes))
            matrix = spline(np.arange(size)).astype(np.float32)
            coarse = np.moveaxis(np.tensordot(matrix, coarse, (1, axis)), 0, axis)
    return coarse
