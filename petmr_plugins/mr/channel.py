"""The MR model: whitened k-space = Fourier transform of coil maps × image + white noise."""

import numpy as np

from ..arrays import Array, shape_text
from ..channel import Channel
from ..errors import InputError
from ..fidelity.gaussian import Gaussian, check_samples
from .calibration import calibration_region
from .encoding import mr_encoding
from .espirit import espirit_maps
from .kspace import KSpace
from .noise import whitening


def mr_channel(data: KSpace, *, coil_maps: Array | None = None, backend: str = "native") -> Channel:
    """An MR channel from raw k-space, with its noise whitened.

    `coil_maps` (coil, z, y, x) belong to the coils as measured, before whitening. By default they
    are estimated from the centre of k-space, and the image has the shading of a
    root-sum-of-squares combination.
    """
    shape, coils = data.grid.shape, len(data.samples)
    _check_centred(data)
    mixing, noise_level = whitening(data)
    samples = np.tensordot(mixing, data.samples, 1)
    if coil_maps is not None:
        check_coil_maps(coil_maps, data, "coil_maps")
        maps, origin = np.tensordot(mixing, coil_maps.astype(np.complex64), 1), "given"
    elif coils == 1:
        maps, origin = np.ones((1, *shape), np.complex64), "uniform"
    else:
        flat = (samples.reshape(coils, -1), data.trajectory.reshape(-1, 3))
        maps, origin = espirit_maps(calibration_region(*flat, shape), shape), "ESPIRiT"
        _normalise_as_measured(maps, mixing)
    noise = "level from the edge of k-space" if data.noise is None else "whitened by its noise scan"
    description = f"{data}. Coil maps: {origin}. Noise: {noise}."
    operator = mr_encoding(data.trajectory, maps, backend)
    return Channel(data.grid, operator, samples, Gaussian(noise_level), "a.u.", description)


def check_coil_maps(coil_maps: Array, data: KSpace, label: str) -> None:
    needed = (len(data.samples), *data.grid.shape)
    if coil_maps.shape != needed:
        raise InputError(
            f"{label} has shape {shape_text(coil_maps.shape)} but the data needs "
            f"{shape_text(needed)}. Give the maps as (coil, z, y, x)."
        )
    check_samples(coil_maps, label)


def _check_centred(data: KSpace) -> None:
    peak = np.unravel_index(np.abs(data.samples).argmax(), data.samples.shape)
    if np.abs(data.trajectory[peak[1:]]).max() > 0.4:
        raise InputError(
            "the strongest sample lies at the edge of k-space. Put k = 0 at index N // 2 "
            "(fftshift), or remove the spike."
        )


def _normalise_as_measured(maps: Array, mixing: Array) -> None:
    """Give unit norm to the maps of the physical coils, so that shading ignores the noise."""
    norm = np.linalg.norm(np.tensordot(np.linalg.inv(mixing), maps, 1), axis=0)
    if not norm.any():
        raise InputError(
            "no coil maps could be estimated from the centre of k-space. Check that the k-space "
            "is centred and that its axes are in the right order, or give coil_maps."
        )
    maps /= np.where(norm > 0, norm, 1)
