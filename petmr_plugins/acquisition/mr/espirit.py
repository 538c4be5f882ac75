"""Coil maps by ESPIRiT (Uecker et al., Magn. Reson. Med. 71, 990, 2014)."""

import math
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array, bright_level
from ...base.threads import in_threads

_KERNEL_WIDTHS = (6, 5, 4)
_MOST_COLUMNS = 1024
"""The widest kernel is used whose calibration matrix stays this small."""
_THRESHOLD, _HIGHEST_THRESHOLD = 0.02, 0.15
"""Singular values below this fraction of the largest belong to the null space."""
_CROP, _WIDE_CROP = 0.9, 0.8
"""Where the eigenvalue is below this, there is no object and the maps are zero."""
_FAINTEST, _LEAST_FOLD = 0.015, 0.12
"""As shares of bright tissue, in the blurred image of the calibration region. An object that
only touches the edges leaves up to 0.1 unexplained there."""
_LEAST_FOLDED = 0.001
"""As a share of the object."""
_SPREADS = (9,) * 20 + (3,) * 10
_COARSE_SIZE = 48
_POWER_STEPS = 30


def espirit_maps(
    calibration: Array, shape: tuple[int, ...], *, widen: bool, noise_std: float = 0.0
) -> list[Array]:
    """Sets of maps (coil, z, y, x) of unit norm in each voxel, from a calibration region like that.

    With `widen` they reach faint tissue too, and there is a second set if the object folds over.
    The maps are smooth, so they are solved on a coarse grid and then interpolated.
    """
    peak = np.abs(calibration).max()
    calibration = (calibration / peak).astype(np.complex64)
    # Along a short axis that is measured whole, k-space goes round. Signal at its ends then counts.
    is_whole = [
        widen and lines == size for lines, size in zip(calibration.shape[1:], shape, strict=True)
    ]
    correlations = _kernel_correlations(calibration, noise_std / peak, is_whole)
    # The dominant virtual coils see the whole object, so their phases are smooth references.
    references = np.linalg.svd(calibration.reshape(len(calibration), -1), full_matrices=False)[0].T
    coarse = tuple(min(_COARSE_SIZE, size) for size in shape)
    waves = [
        _waves(lags, nodes, size)
        for lags, nodes, size in zip(correlations.shape[:3], coarse, shape, strict=True)
    ]
    maps = np.empty((2, *coarse, len(calibration)), np.complex64)
    eigenvalues = np.empty((2, *coarse), np.float32)
    signal = _blurred_signal(calibration, coarse, shape) if widen else np.zeros_like(maps[0])
    strength = np.linalg.norm(signal, axis=-1)
    is_body, crop = strength > 0, _WIDE_CROP if widen else _CROP

    def matrices_of(z: int) -> Array:
        plane = np.tensordot(waves[1], np.tensordot(waves[0][z], correlations, 1), 1)
        return np.moveaxis(np.tensordot(waves[2], plane, (1, 1)), 0, 1)

    def solve_first(start: int, stop: int) -> None:
        for z in range(start, stop):
            maps[0, z], eigenvalues[0, z] = _dominant(matrices := matrices_of(z), references[0])
            if (faint := is_body[z] & (eigenvalues[0, z] <= crop)).any():
                # It hardly shows in the kernels, so its own coil images must help.
                own = _projectors(signal[z][faint] / strength[z][faint, None])
                maps[0, z][faint] = _dominant((matrices[faint] + own / 2)[None], references[0])[0]
                eigenvalues[0, z][faint] = 1

    def solve_second(start: int, stop: int) -> None:
        for z in range(start, stop):
            others = np.eye(len(calibration), dtype=np.float32) - _projectors(maps[0, z])
            left = others @ matrices_of(z) @ others
            maps[1, z], eigenvalues[1, z] = _dominant(left, references[1])

    in_threads(solve_first, coarse[0])
    inside = _outline(eigenvalues[0], shape, crop)
    explained = np.abs(np.sum(maps[0].conj() * signal, axis=-1))
    is_missed, least = strength**2 - explained**2 > _LEAST_FOLD**2, _LEAST_FOLDED * is_body.sum()
    if is_missed.sum() > least:
        in_threads(solve_second, coarse[0])
        if np.sum(is_missed & (eigenvalues[1] > _CROP)) > least:
            first, second = _continued(maps[0], maps[1], eigenvalues[1] > crop, is_body)
            return [_fine(first, inside), _fine(second, _enlarged(eigenvalues[1], shape) > crop)]
    return [_fine(maps[0], inside)]


def _continued(first: Array, second: Array, is_double: Array, is_body: Array) -> list[Array]:
    """Where two sets fit, so does any mix of them. The first is made to continue from where it is
    alone, so that each set holds one piece of anatomy, as a prior expects."""
    from scipy.ndimage import uniform_filter

    pairs, mixed = np.stack([first[is_double], second[is_double]], 1), first.copy()
    weights = np.where(is_body, 1, 0.01).astype(np.float32)[..., None]
    for width in _SPREADS:
        around = uniform_filter(mixed * weights, (width, width, width, 1), mode="nearest")
        shares = np.einsum("vsc,vc->vs", pairs.conj(), around[is_double])
        shares /= np.linalg.norm(shares, axis=1, keepdims=True).clip(1e-12)
        mixed[is_double] = np.einsum("vsc,vs->vc", pairs, shares)
    other = second.copy()
    other[is_double] = np.einsum("vsc,vs->vc", pairs, shares[:, ::-1].conj() * [-1, 1])
    return [mixed, other]


def _blurred_signal(calibration: Array, coarse: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """(z, y, x, coil), over bright tissue; 0 where it may be noise, or the blur of that tissue."""
    images = np.moveaxis(calibration, 0, -1)
    for axis, (lines, nodes, size) in enumerate(zip(images.shape, coarse, shape, strict=False)):
        window = np.cos(np.pi * (np.arange(lines) - lines // 2) / (lines + 1), dtype="f4") ** 2
        window = np.ones_like(window) if lines == size else window
        images = np.tensordot(_waves(lines, nodes, size) * window, images, (1, axis))
        images = np.moveaxis(images, 0, axis)
    strength = np.linalg.norm(images, axis=-1)
    bright = np.float32(bright_level(strength))
    least = np.clip(3 * np.quantile(strength, 0.005), _FAINTEST * bright, bright / 4)
    return images * ((strength > least) / bright)[..., None]


def _projectors(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def _fine(maps: Array, inside: Array) -> Array:
    fine = np.empty((maps.shape[-1], *inside.shape), np.complex64)

    def interpolate(start: int, stop: int) -> None:
        for coil in range(start, stop):
            fine[coil] = _enlarged(maps[..., coil], inside.shape)

    in_threads(interpolate, len(fine))
    norm = np.sqrt(sum(coil.real**2 + coil.imag**2 for coil in fine))
    fine *= inside / np.maximum(norm, 1e-12)
    return fine


def _outline(eigenvalues: Array, shape: tuple[int, ...], crop: float) -> Array:
    """Where the object is. Dark regions that it encloses, such as lungs, belong to it."""
    from scipy.ndimage import binary_fill_holes

    inside = eigenvalues > crop
    enclosed = np.array([binary_fill_holes(plane) for plane in inside]) & ~inside
    return _enlarged(np.where(enclosed, 1, eigenvalues), shape) > crop


def _kernel_correlations(calibration: Array, noise_std: float, is_whole: list[bool]) -> Array:
    """(lag z, lag y, lag x, coil, coil): ESPIRiT's operator W as a convolution in k-space."""
    from scipy import linalg

    coils, *region = calibration.shape
    for width in _KERNEL_WIDTHS:
        kernel = tuple(
            min(width, n if w else (n + 1) // 2) for n, w in zip(region, is_whole, strict=True)
        )
        if coils * math.prod(kernel) <= _MOST_COLUMNS:
            break
    beyond = [(0, (taps - 1) * whole) for taps, whole in zip(kernel, is_whole, strict=True)]
    calibration = np.pad(calibration, [(0, 0), *beyond], "wrap")
    windows = sliding_window_view(np.moveaxis(calibration, 0, -1), (*kernel, coils))
    patches = windows.reshape(-1, math.prod(kernel) * coils)
    energies, modes = linalg.eigh(_covariance(patches), driver="evd")
    # The largest singular value of noise alone (Marchenko and Pastur). It would pass for a fold.
    of_noise = (noise_std * np.sqrt(patches.shape).sum()) ** 2 / energies[-1]
    least = min(max(_THRESHOLD**2, of_noise), _HIGHEST_THRESHOLD**2)
    signal = modes[:, energies > least * energies[-1]]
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
