"""Tissue outside the field of view gets voxels of its own, on a wider grid.

The result is then brought back to the header's grid.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...maths.grid import resized
from ...maths.operators.padding import centred
from ...model.data.kspace import KSpace
from ...model.data.sampling import lattice_axes
from .calibration import calibration_region

_MOST_SPOKES, _MOST_WIDENING = 256, 2
_ALONG_A_SIDE = np.cos(np.radians(12))
_CLEAR, _LEAST_SHADOW, _LEAST_AT_EDGE = 3, 0.01, 0.1


def on_encoded_field(data: KSpace) -> KSpace | None:
    """Radial data on the field that its readouts resolve, if they show signal outside the image.

    A spoke's spectrum is the shadow of the object along it.
    """
    from scipy import fft

    shape, length = np.array(data.grid.shape), data.samples.shape[-1]
    on_lattice = lattice_axes(data.trajectory.reshape(-1, 3), data.grid.shape)
    if len(on_lattice) == 3 or data.samples.ndim < 3:
        return None
    spokes = data.samples.reshape(len(data.samples), -1, length)
    strongest = np.argsort(-np.abs(spokes).max(axis=(0, 2)), kind="stable")[:_MOST_SPOKES]
    paths = data.trajectory.reshape(-1, length, 3)[strongest]
    steps = (paths[:, -1] - paths[:, 0]) / max(1, length - 1)
    spacing = np.linalg.norm(steps, axis=1)
    if (
        not spacing.all()
        or np.abs(np.diff(paths, axis=1) - steps[:, None]).max() > spacing.min() / 20
    ):
        return None
    radii = np.linalg.norm(paths, axis=-1)
    # As wide as the shorter side of an asymmetric echo allows.
    reach = np.minimum(radii[:, :1], radii[:, -1:]).clip(spacing.max())
    window = np.cos(np.pi / 2 * np.minimum(radii / reach, 1)) ** 2
    shadows = np.linalg.norm(fft.ifft(spokes[:, strongest] * window.astype(np.float32)), axis=0)
    places = np.abs(fft.fftfreq(length)) / spacing[:, None]
    # Beside a side of the image, its corners would hide tissue from all but a few spokes.
    directions = np.abs(steps) / spacing[:, None]
    is_along = directions.max(axis=1) > _ALONG_A_SIDE
    extents = np.where(is_along, shape[directions.argmax(axis=1)], directions @ shape)
    beyond = (places - extents[:, None] / 2) * 2 * reach  # in widths of the blur
    if not (is_clear := beyond > _CLEAR).any():
        return None
    least = np.where(is_clear, _LEAST_SHADOW, _LEAST_AT_EDGE) * shadows.max()
    least = np.maximum(least, 6 * np.quantile(shadows[is_clear], 0.25))  # noise
    if np.count_nonzero((shadows > least) & (beyond > 0)) < 3:
        return None
    encoded = np.clip(round(1 / spacing.max()), shape, _MOST_WIDENING * shape)
    encoded[list(on_lattice)] = shape[list(on_lattice)]
    return _widened(data, tuple(encoded.tolist()))


def with_folds_apart(
    data: KSpace, first: Array, second: Array
) -> tuple[KSpace, Array, Callable[[Array], Array]] | None:
    """The `second` set of maps lies one field of view away, where Cartesian samples see it alike.

    Gives the data on that grid, one set of maps for it, and the way back.
    """
    shape = data.grid.shape
    if len(lattice_axes(data.trajectory.reshape(-1, 3), shape)) < 3:
        return None
    axis = _cut_axis(data.calibration or data, second)
    wide = _widened(data, tuple(size * (1 + (each == axis)) for each, size in enumerate(shape)))
    maps = np.roll(np.concatenate([first, second], 1 + axis), -(-shape[axis] // 2), 1 + axis)
    return wide, maps, partial(_fold, axis)


def _cut_axis(data: KSpace, second: Array) -> int:
    """That at whose ends there is the most tissue."""
    readouts: Array | slice = slice(None)
    shape = data.grid.shape
    if data.slices is not None:
        readouts = data.slices == np.count_nonzero(second[0], axis=(1, 2)).argmax()
        shape = (1, *shape[1:])
    samples = data.samples[:, readouts].reshape(len(data.samples), -1)
    try:
        region = calibration_region(samples, data.trajectory[readouts].reshape(-1, 3), shape)
    except InputError:  # the maps were given
        return 1
    picture = np.linalg.norm(np.fft.ifftn(region, axes=(1, 2, 3)), axis=0)  # its ends in the middle
    axes = [axis for axis in range(3) if shape[axis] > 1]
    return max(axes, key=lambda axis: picture.take(picture.shape[axis] // 2, axis).mean())


def crop(shape: tuple[int, ...], image: Array) -> Array:
    return image[centred(shape, image.shape)].copy()


def _fold(axis: int, image: Array) -> Array:
    """The root sum of squares, as a scanner shows it, in the phase of the stronger part."""
    first, second = np.split(np.roll(image, -image.shape[axis] // 4, axis), 2, axis)
    stronger = np.where(np.abs(first) >= np.abs(second), first, second)
    return np.hypot(np.abs(first), np.abs(second)) * np.exp(1j * np.angle(stronger))


def _widened(data: KSpace, shape: tuple[int, ...]) -> KSpace:
    calibration = data.calibration and _widened(data.calibration, shape)
    return replace(data, grid=resized(data.grid, shape), calibration=calibration)
