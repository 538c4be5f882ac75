"""Readouts to k-space on a grid in the patient."""

from dataclasses import replace

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .centres import line_numbers, line_steps, sample_steps
from .placement import place
from .protocol import UNDESCRIBED, Protocol, Space
from .readouts import Readouts, energies
from .spokes import Angles, spoke_trajectory

_SAMPLES_AT_ONCE = 2**16


def assemble(
    imaging: Readouts,
    reference: Readouts,
    noise: Readouts,
    protocol: Protocol,
    name: str,
    unit: petmr.TrajectoryUnit | None = None,
    angles: Angles | None = None,
) -> petmr.KSpace:
    encoded = protocol.encoded[0]
    # Along Cartesian axes the image spans the whole encoded field of view, or it would fold.
    shape = np.rint(encoded.fov_mm / protocol.voxel_size_mm).clip(1, 2**31).astype(int)
    if encoded.shape[0] == 1:
        shape[0] = 1
    fov_mm = encoded.fov_mm.copy()
    rows = imaging.samples()
    energy = energies(rows)
    stored = None
    if protocol.is_radial and not imaging.heads["trajectory_dimensions"].any():
        stored = spoke_trajectory(imaging, rows, energy, protocol, angles, name)
    elif angles is not None:
        raise InputError("is not radial, or stores its own trajectory. Remove spoke_angles.")
    elif not protocol.is_cartesian:
        stored = _stored_trajectory(imaging, protocol, unit)
    elif protocol.vendor == "siemens":
        _check_length(rows[0].shape[1], protocol)
    # The axes that counters encode: partitions and lines, a stack's partitions, or none.
    counted = 2 if stored is None else int(not stored[..., 0].any())
    sizes = np.maximum(shape, encoded.shape)[:counted].tolist()
    lines = line_steps(imaging, energy, sizes, protocol, name)
    # A header may ask for a coarser image than was measured; no line is thrown away for that.
    beyond = 2 * np.abs(lines).max(axis=0) > shape[:counted]
    shape[:counted] = np.where(beyond, encoded.shape[:counted], shape[:counted])
    k = [lines[:, axis, None] / shape[axis] for axis in range(counted)]
    if stored is None:
        steps = sample_steps(imaging, rows, energy, _width(encoded, protocol), protocol, name)
        samples, steps, shape[2], fov_mm[2] = _without_oversampling(rows, steps, encoded, protocol)
        k.append(steps / shape[2])
    else:
        samples, rest = np.stack(rows, axis=1), slice(counted, 3)
        shape[rest], fov_mm[rest] = protocol.recon.shape[rest], protocol.recon.fov_mm[rest]
        k += [stored[..., axis] for axis in range(counted, 3)]
    grid, indices = place(imaging.heads, protocol, shape, fov_mm / shape, name)
    kspace = petmr.KSpace(
        samples,
        np.stack(np.broadcast_arrays(*k), axis=-1),
        grid,
        noise.as_noise(imaging, protocol.noise_bandwidth),
        protocol.patient_position,
        slices=_slices(imaging, indices),
        table_mm=_table_reading(imaging, protocol),
    )
    reference = reference[np.isin(reference.heads["idx"]["slice"], list(indices))]
    if len(reference) and protocol.is_cartesian:
        return replace(kspace, calibration=_calibration(reference, protocol, grid, indices, name))
    return kspace


def _width(encoded: Space, protocol: Protocol) -> int:
    """The samples of a whole readout."""
    return int(max(encoded.shape[2], round(encoded.fov_mm[2] / protocol.voxel_size_mm[2])))


def _check_length(length: int, protocol: Protocol) -> None:
    """Siemens' own sequences keep to their matrix. The step of a longer readout is unknown."""
    if length > 1.25 * (width := _width(protocol.encoded[0], protocol)):
        raise InputError(f"has readouts of {length} samples for a matrix of {width}. {UNDESCRIBED}")


def _slices(readouts: Readouts, indices: dict[int, int]) -> Array | None:
    if len(indices) == 1:
        return None
    return np.array([indices[number] for number in readouts.heads["idx"]["slice"].tolist()])


def _table_reading(imaging: Readouts, protocol: Protocol) -> tuple[float, ...] | None:
    # Siemens' converter puts raw encoder counts there, and accounts for the table elsewhere.
    if protocol.vendor == "siemens" or protocol.table_offset_mm is not None:
        return None
    reading = imaging.heads["patient_table_position"]
    if not np.isfinite(reading).all() or np.ptp(reading, axis=0).max() > 0.5:
        raise InputError("the table moved during the scan, which is not supported.")
    return tuple(reading[0].tolist())


def _calibration(
    reference: Readouts, protocol: Protocol, grid: petmr.Grid, indices: dict[int, int], name: str
) -> petmr.KSpace:
    number = reference.common("encoding_space_ref")
    if number >= len(protocol.encoded):
        raise InputError(f"its header lacks encoding space {number}. Convert the data again.")
    space = protocol.encoded[number]
    lines = line_numbers(reference)
    # Converters number these lines in several ways. A shift in k-space leaves coil maps alone.
    lines -= (lines.min(axis=0) + lines.max(axis=0) + 1) // 2
    whole = reference.samples()
    steps = sample_steps(reference, whole, energies(whole), _width(space, protocol), protocol, name)
    samples, steps, _, length_mm = _without_oversampling(whole, steps, space, protocol)
    cycles_per_mm = [
        lines[:, :1] / space.fov_mm[0],
        lines[:, 1:] / space.fov_mm[1],
        steps / length_mm,
    ]
    k = np.stack(np.broadcast_arrays(*cycles_per_mm), axis=-1) * grid.voxel_size_mm
    rows, columns = (np.abs(part).max(axis=1) <= 0.5 + 1e-6 for part in (k[:, 0, :2], k[0, :, 2:]))
    return petmr.KSpace(
        samples[:, rows][..., columns],
        k[rows][:, columns],
        grid,
        slices=_slices(reference[rows], indices),
    )


def _stored_trajectory(
    readouts: Readouts, protocol: Protocol, unit: petmr.TrajectoryUnit | None
) -> Array:
    """(readout, sample, 3), in cycles per reconstructed voxel; kz is 0 if it is not stored."""
    columns, encoded = readouts.trajectory(), protocol.encoded[0]
    stored = np.zeros((*columns.shape[:2], 3))
    stored[..., 1:] = columns[..., 1::-1]
    # A third column may also be rounding noise, or density weights, which are never negative.
    if columns.shape[2] > 2 and encoded.shape[0] > 1:
        stored[..., 0] = columns[..., 2] if columns[..., 2].min() < -1e-6 else 0
    # Converters often put the number of spokes in the encoded y size; x is reliable.
    scale = protocol.voxel_size_mm * encoded.shape / encoded.fov_mm
    matrix = encoded.shape.copy()
    if not np.isclose(scale[1], 1, rtol=0.01):
        scale[1] = scale[2] * protocol.voxel_size_mm[1] / protocol.voxel_size_mm[2]
        matrix[1] = matrix[2]
    unit = unit or protocol.trajectory_unit
    return (
        petmr.to_cycles_per_voxel(stored, unit, tuple(matrix), protocol.voxel_size_mm / scale)
        * scale
    )


def _without_oversampling(
    rows: list[Array], steps: Array, encoded: Space, protocol: Protocol
) -> tuple[Array, Array, int, float]:
    """Cartesian samples cropped to the reconstructed readout field of view, with the same noise
    level. Also returns their k-space steps, and that axis's voxels and length."""
    from scipy import fft

    coils, fov_mm = len(rows[0]), float(encoded.fov_mm[2])
    wide = int(max(round(fov_mm / protocol.voxel_size_mm[2]), -2 * steps[0], 2 * steps[-1] + 1))
    petmr.check_size("a readout", (wide,), 2**17)
    narrow = min(wide, max(1, round(wide * protocol.recon.fov_mm[2] / fov_mm)))
    central = np.arange(narrow) - narrow // 2
    measured = central[
        (steps[0] <= central * wide / narrow) & (central * wide / narrow <= steps[-1])
    ]
    samples = np.empty((coils, len(rows), len(measured)), np.complex64)
    block = max(1, _SAMPLES_AT_ONCE // (coils * wide))  # small enough to stay in cache

    def work(start: int, stop: int) -> None:
        for first in range(start, stop, block):
            part = rows[first : min(first + block, stop)]
            target = samples[:, first : first + len(part)].swapaxes(0, 1)
            if narrow == wide:
                np.stack(part, out=target)
                continue
            line = np.zeros((len(part), coils, wide), np.complex64)
            for padded, row in zip(line, part, strict=True):
                padded[:, : steps[-1] + 1], padded[:, wide + steps[0] :] = (
                    row[:, -steps[0] :],
                    row[:, : -steps[0]],
                )
            profile = _around_zero(fft.ifft(line, norm="ortho", overwrite_x=True), central)
            spectrum = fft.fft(
                np.concatenate(profile[::-1], axis=-1), norm="ortho", overwrite_x=True
            )
            np.concatenate(_around_zero(spectrum, measured), axis=-1, out=target)

    petmr.in_threads(work, len(rows))
    return samples, measured, narrow, fov_mm * narrow / wide


def _around_zero(array: Array, steps: Array) -> tuple[Array, Array]:
    """The negative and the other of the consecutive `steps`, from a last axis in FFT order."""
    return array[..., array.shape[-1] + steps[0] :], array[..., : steps[-1] + 1]
