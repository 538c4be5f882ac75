"""The MR model: whitened k-space = Fourier transform of coil maps × image + white noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, check_samples, shape_text
from ...base.errors import InputError
from ...base.threads import serial_algebra
from ...maths.operators.base import LinearOperator
from ...model.channel import Channel
from ...model.data.kspace import KSpace
from ...plugins.backends import MrBackend, get_backend
from ...plugins.models import ChannelModel
from ..modelling import Models, built_by, check_models, corrected_by, models_named
from .calibration import calibration_region
from .compression import principal_coils
from .espirit import espirit_maps
from .fourier import Fourier, NufftFactory
from .noise import whitening
from .parts import MrParts
from .slices import SliceStack


def mr_channel(
    data: KSpace,
    *,
    coil_maps: Array | None = None,
    virtual_coils: int | None = None,
    backend: str = "native",
    model: Models = (),
) -> Channel:
    """An MR channel from raw k-space, with its noise whitened.

    `coil_maps` (coil, z, y, x) belong to the coils as measured, before whitening. By default they
    are estimated from ``data.calibration`` or the centre of k-space, and the image has the shading
    of a root-sum-of-squares combination. `virtual_coils` compresses the coils to that many.
    `model` names or gives plugins that change the channel.
    """
    models = models_named(model)
    check_mr_inputs(data, coil_maps, "coil_maps", models)
    return built_by(models, correct_mr(MrInputs(data, coil_maps, virtual_coils, backend, models)))


class MrInputs(NamedTuple):
    """The arguments of `mr_channel`, once they are checked."""

    data: KSpace
    coil_maps: Array | None
    virtual_coils: int | None
    backend: str
    models: Sequence[ChannelModel]


@serial_algebra()
def correct_mr(given: MrInputs) -> MrParts:
    data, coil_maps, virtual_coils, backend, models = given
    coils = len(data.samples)
    mixing, noise_level = whitening(data)
    unmixing, compressed = np.linalg.inv(mixing), None
    if virtual_coils is not None and virtual_coils < coils:
        basis, kept = principal_coils(data, mixing, virtual_coils)
        mixing, unmixing = basis.conj().T @ mixing, unmixing @ basis
        compressed = f"{coils} coils to {virtual_coils}, which keep {kept:.1%} of the signal"
    samples = np.tensordot(mixing, data.samples, 1)
    if coil_maps is not None:
        maps, origin = np.tensordot(mixing, coil_maps.astype(np.complex64), 1), "given"
    elif len(samples) == 1:
        maps, origin = np.ones((1, *data.grid.shape), np.complex64), "uniform"
    else:
        maps = _estimated_maps(data.calibration or data, mixing)
        origin = "ESPIRiT" + (", from the calibration scan" if data.calibration else "")
        _normalise_as_measured(maps, unmixing)
    noise = "level from the edge of k-space" if data.noise is None else "whitened by its noise scan"
    description = f"{data}. Coil maps: {origin}. Noise: {noise}."
    parts = MrParts(
        samples=samples,
        grid=data.grid,
        coil_maps=maps,
        transform=_transform(data, get_backend(backend, MrBackend).nufft),
        noise_std=noise_level,
        description=description + (f" Compressed from {compressed}." if compressed else ""),
    )
    if coil_maps is None and data.slices is not None:
        _join_phases(maps, parts.channel().operator.H(samples))
    return corrected_by(models, parts)


def _transform(data: KSpace, nufft: NufftFactory) -> LinearOperator:
    depth, *plane = data.grid.shape
    if data.slices is None:
        return Fourier(data.trajectory, data.grid.shape, nufft)
    planes = [Fourier(data.trajectory[data.slices == z], (1, *plane), nufft) for z in range(depth)]
    return SliceStack(planes, data.slices)


def _estimated_maps(data: KSpace, mixing: Array) -> Array:
    def estimate(readouts: Array | slice, shape: tuple[int, ...]) -> Array:
        samples = mixing @ data.samples[:, readouts].reshape(len(data.samples), -1)
        region = calibration_region(samples, data.trajectory[readouts].reshape(-1, 3), shape)
        return espirit_maps(region, shape)

    depth, *plane = data.grid.shape
    if data.slices is None:
        return estimate(slice(None), data.grid.shape)
    return np.concatenate([estimate(data.slices == z, (1, *plane)) for z in range(depth)], axis=1)


def _join_phases(maps: Array, image: Array) -> None:
    """Move each slice's arbitrary phase into its maps, or a prior would take it for an edge."""
    jumps = np.angle(np.sum(image[1:] * image[:-1].conj(), axis=(1, 2), dtype=np.complex128))
    maps[:, 1:] *= np.exp(1j * np.cumsum(jumps))[:, None, None]


def check_mr_inputs(
    data: KSpace, coil_maps: Array | None, label: str, models: Sequence[ChannelModel]
) -> None:
    """`label` names the coil maps."""
    peak = np.unravel_index(np.abs(data.samples).argmax(), data.samples.shape)
    if np.abs(data.trajectory[peak[1:]]).max() > 0.4:
        raise InputError(
            "the strongest sample lies at the edge of k-space. Put k = 0 at index N // 2 "
            "(fftshift), or remove the spike."
        )
    if coil_maps is not None:
        if coil_maps.shape != (needed := (len(data.samples), *data.grid.shape)):
            raise InputError(
                f"{label} has shape {shape_text(coil_maps.shape)} but the data needs "
                f"{shape_text(needed)}. Give the maps as (coil, z, y, x)."
            )
        check_samples(coil_maps, label)
    check_models(models, data)


def _normalise_as_measured(maps: Array, unmixing: Array) -> None:
    """Give unit norm to the maps of the physical coils, so that shading ignores the noise."""
    norm = np.sqrt(sum(np.abs(np.tensordot(row, maps, 1)) ** 2 for row in unmixing))
    if not norm.any():
        raise InputError(
            "no coil maps could be estimated from the centre of k-space. Check that the k-space "
            "is centred and that its axes are in the right order, or give coil_maps."
        )
    maps *= 1 / np.where(norm > 0, norm, 1)
