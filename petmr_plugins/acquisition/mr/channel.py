"""The MR model: whitened k-space = Fourier transform of coil maps × image + white noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, check_samples, shape_text
from ...base.errors import InputError, located, warn
from ...base.threads import serial_algebra
from ...maths.grid import Grid
from ...maths.operators.base import LinearOperator
from ...model.channel import Channel
from ...model.data.kspace import KSpace
from ...plugins.backends import MrBackend, get_backend
from ...plugins.models import ChannelModel
from ..modelling import Models, built_by, check_models, corrected_by, models_named
from .compression import principal_coils
from .delays import Delays, checked_delays, without_delays
from .field import crop, on_encoded_field, with_folds_apart
from .fourier import Fourier, NufftFactory
from .maps import estimated_maps, orthonormalise_as_measured
from .noise import whitening
from .parts import MrParts
from .reference import maps_for
from .slices import SliceStack

_FIRST_EDITION: Any = {"gradient_delays": "none", "follow_phase": False, "widen": False}


def mr_channel(
    data: KSpace,
    *,
    coil_maps: Array | None = None,
    virtual_coils: int | None = None,
    backend: str = "native",
    model: Models = (),
    gradient_delays: Delays = "auto",
    follow_phase: bool = True,
    widen: bool = True,
) -> Channel:
    """An MR channel from raw k-space, with its noise whitened.

    `coil_maps` (coil, z, y, x), or two such sets, belong to the coils as measured, before
    whitening. By default they are estimated from ``data.calibration`` or the centre of k-space, and
    the image has the shading of a root-sum-of-squares combination. `virtual_coils` compresses the
    coils to that many. `model` names or gives plugins that change the channel. `gradient_delays` of
    radial spokes are estimated and corrected; or give "none", or the delays [y, x, yx] in samples.

    With `follow_phase`, priors do not see a quickly changing phase. With `widen`, the model reaches
    all that the data shows: faint tissue, and what lies outside the field of view. For the latter,
    the channel's grid is wider than that of its result.
    """
    keys: Any = {"coil_maps": coil_maps, "virtual_coils": virtual_coils, "backend": backend}
    as_released = partial(mr_channel, data, **keys, **_FIRST_EDITION)
    with located("gradient_delays"):
        data, remarks = without_delays(data, checked_delays(gradient_delays))
    models = models_named(model)
    check_mr_inputs(data, coil_maps, "coil_maps", models)
    given = MrInputs(data, coil_maps, virtual_coils, backend, models, remarks, follow_phase, widen)
    return built_by(models, correct_mr(given, calibrate(given)))._alike(_as_released=as_released)


class MrInputs(NamedTuple):
    """The arguments of `mr_channel`, once they are checked."""

    data: KSpace
    coil_maps: Array | None
    virtual_coils: int | None
    backend: str
    models: Sequence[ChannelModel]
    remarks: str = ""
    """What was done to `data` already, for the description."""
    follow_phase: bool = True
    widen: bool = True
    first_echo: KSpace | None = None
    """Of the same scan. It gives the `Coils`."""
    calibration: KSpace | None = None
    """A scan on a grid of its own, for the coil maps alone."""


class Coils(NamedTuple):
    """All that the echoes of a scan must share, to keep the phase between them."""

    mixing: Array
    """From the measured coils to the whitened and compressed ones."""
    maps: Array
    grid: Grid
    """That of the maps, which may be wider than the data's."""
    shown: Callable[[Array], Array] | None = None
    origin: str = ""
    compressed: str | None = None


@serial_algebra()
def calibrate(given: MrInputs) -> Coils:
    data = given.first_echo or given.data
    coil_maps, virtual_coils, widen = given.coil_maps, given.virtual_coils, given.widen
    coils = len(data.samples)
    mixing, noise_std = whitening(data)
    unmixing, compressed = np.linalg.inv(mixing), None
    if virtual_coils is not None and virtual_coils < coils:
        basis, kept = principal_coils(data, mixing, virtual_coils)
        mixing, unmixing = basis.conj().T @ mixing, unmixing @ basis
        compressed = f"{coils} coils to {virtual_coils}, which keep {kept:.1%} of the signal"
    shown: Callable[[Array], Array] | None = None
    if widen and coil_maps is None and (wide := on_encoded_field(data)):
        data, shown = wide, partial(crop, data.grid.shape)
    if coil_maps is not None:
        stated = coil_maps.astype(np.complex64).reshape(-1, *coil_maps.shape[-4:])
        sets, origin = [np.tensordot(mixing, each, 1) for each in stated], "given"
    elif len(mixing) == 1:
        sets, origin = [np.ones((1, *data.grid.shape), np.complex64)], "uniform"
    elif scan := given.calibration:
        with located("calibration"):
            own = estimated_maps(scan.calibration or scan, mixing, unmixing, widen=widen)
        sets = [maps_for(data, scan, _parts(scan, Coils(mixing, own[0], scan.grid), given))]
        orthonormalise_as_measured(sets, unmixing)
        origin = f"ESPIRiT, from another scan of {scan.grid}"
    else:
        level = 0 if data.calibration else noise_std  # another scan may have another gain
        sets = estimated_maps(
            data.calibration or data, mixing, unmixing, widen=widen, noise_std=level
        )
        origin = "ESPIRiT" + (", from the calibration scan" if data.calibration else "")
    maps = sets[0]
    if widen and len(sets) > 1 and (unfolded := with_folds_apart(data, *sets)):
        data, maps, shown = unfolded
        origin += ", in two sets, for the object folds over"
    elif shown:
        origin += ", on the encoded field, for there is signal outside the image"
    if coil_maps is not None and len(sets) > 1 and not shown:
        warn("the second set of coil_maps is not used: that needs Cartesian data, and widen.")
    if shown:  # the transform is divided by the root of the number of voxels
        maps *= np.float32(math.sqrt(maps[0].size / math.prod(given.data.grid.shape)))
    found = Coils(mixing, maps, data.grid, shown, origin, compressed)
    if coil_maps is None and data.slices is not None:
        parts = _parts(data, found, given)
        _join_phases(maps, parts.channel().operator.H(parts.samples))
    return found


@serial_algebra()
def correct_mr(given: MrInputs, coils: Coils) -> MrParts:
    data = given.data
    noise = "level from the edge of k-space" if data.noise is None else "whitened by its noise scan"
    description = f"{data}. Coil maps: {coils.origin}. Noise: {noise}.{given.remarks}"
    description += f" Compressed from {coils.compressed}." if coils.compressed else ""
    return corrected_by(given.models, _parts(data, coils, given, description))


def _parts(data: KSpace, coils: Coils, given: MrInputs, description: str = "") -> MrParts:
    wide = replace(data, grid=coils.grid, calibration=None) if coils.shown else data
    return MrParts(
        samples=np.tensordot(coils.mixing, data.samples, 1),
        grid=wide.grid,
        coil_maps=coils.maps,
        transform=_transform(wide, get_backend(given.backend, MrBackend).nufft),
        noise_std=whitening(data)[1],
        description=description,
        _follows_phase=given.follow_phase,
        _shown=coils.shown,
    )


def _transform(data: KSpace, nufft: NufftFactory) -> LinearOperator:
    depth, *plane = data.grid.shape
    if data.slices is None:
        return Fourier(data.trajectory, data.grid.shape, nufft)
    planes = [Fourier(data.trajectory[data.slices == z], (1, *plane), nufft) for z in range(depth)]
    return SliceStack(planes, data.slices)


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
        if coil_maps.shape not in (needed := (len(data.samples), *data.grid.shape), (2, *needed)):
            raise InputError(
                f"{label} has shape {shape_text(coil_maps.shape)} but the data needs "
                f"{shape_text(needed)}. Give the maps as (coil, z, y, x)."
            )
        check_samples(coil_maps, label)
    check_models(models, data)
