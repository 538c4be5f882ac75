"""ISMRMRD readouts to k-space on a grid in the patient."""

from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .protocol import Protocol, parse_protocol
from .readouts import Readouts, read_file, sort_readouts


class IsmrmrdReader(petmr.Reader):
    """One 2D slice or one 3D volume: Cartesian, or with its trajectory stored in the file."""

    suffixes = (".h5", ".hdf5", ".mrd")

    group: str = "dataset"
    """The HDF5 group that holds the data."""
    trajectory_unit: petmr.TrajectoryUnit | None = None
    """The unit of a stored trajectory, on the encoded matrix. Needed unless it reaches ±0.5."""

    def read(self, path: Path) -> petmr.KSpace:
        xml, table = read_file(path, self.group)
        protocol, readouts = parse_protocol(xml), sort_readouts(table)
        # Along Cartesian axes the image spans the whole encoded field of view, or it would fold.
        shape = np.rint(protocol.encoded_fov_mm / protocol.voxel_size_mm).astype(int).clip(1)
        if protocol.encoded_shape[0] == 1:
            shape[0] = 1
        fov_mm = protocol.encoded_fov_mm.copy()
        counters = readouts.heads["idx"]
        partition, phase = (
            (counters[key].astype(int) - centre)[:, None]
            for key, centre in zip(
                ("kspace_encode_step_2", "kspace_encode_step_1"), protocol.centre_lines, strict=True
            )
        )
        if protocol.is_cartesian:
            samples, steps, shape[2], fov_mm[2] = _without_oversampling(readouts, protocol)
            k = [partition / shape[0], phase / shape[1], steps / shape[2]]
            if max(np.abs(axis).max() for axis in k) > 0.5:
                raise InputError(
                    "has lines beyond its encoded matrix. Correct the centres of the encoding "
                    "limits in its XML header."
                )
        else:
            samples, stored = readouts.samples, self._stored_trajectory(readouts, protocol)
            is_stack = not stored[..., 0].any()
            axes = slice(1 if is_stack else 0, 3)
            shape[axes], fov_mm[axes] = protocol.recon_shape[axes], protocol.recon_fov_mm[axes]
            k = [
                partition / shape[0] if is_stack else stored[..., 0],
                stored[..., 1],
                stored[..., 2],
            ]
        trajectory = np.stack(np.broadcast_arrays(*k), axis=-1)
        grid = _grid(readouts.heads, tuple(shape), fov_mm / shape, path)
        return petmr.KSpace(samples, trajectory, grid, readouts.noise, protocol.patient_position)

    def _stored_trajectory(self, readouts: Readouts, protocol: Protocol) -> Array:
        """(readout, sample, 3), in cycles per reconstructed voxel; kz is 0 if it is not stored."""
        columns = readouts.trajectory.shape[2]
        if columns < 2:
            raise InputError(
                "is not Cartesian but stores no trajectory. Add the trajectory to its readouts."
            )
        stored = np.zeros((*readouts.trajectory.shape[:2], 3))
        stored[..., 1:] = readouts.trajectory[..., 1::-1]
        # A third column may also be rounding noise, or density weights, which are never negative.
        if columns > 2 and protocol.encoded_shape[0] > 1:
            third = readouts.trajectory[..., 2]
            stored[..., 0] = third if third.min() < -1e-6 else 0
        # Converters often put the number of spokes in the encoded y size; x is reliable.
        scale = protocol.voxel_size_mm * protocol.encoded_shape / protocol.encoded_fov_mm
        matrix = protocol.encoded_shape.copy()
        if not np.isclose(scale[1], 1, rtol=0.01):
            scale[1] = scale[2] * protocol.voxel_size_mm[1] / protocol.voxel_size_mm[2]
            matrix[1] = matrix[2]
        unit = self.trajectory_unit or protocol.trajectory_unit
        return petmr.to_cycles_per_voxel(stored, unit, tuple(matrix)) * scale


def _without_oversampling(
    readouts: Readouts, protocol: Protocol
) -> tuple[Array, Array, int, float]:
    """Cartesian samples cropped to the reconstructed readout field of view, with the same noise
    level. Also returns their k-space steps, and that axis's voxels and length."""
    from scipy import fft

    heads, samples = readouts.heads, readouts.samples
    if len(np.unique(heads["center_sample"])) > 1:
        raise InputError("its readouts differ in center_sample, which is not supported.")
    centre = int(heads["center_sample"][0]) or int(heads["number_of_samples"][0]) // 2
    steps = np.arange(samples.shape[2]) + int(heads["discard_pre"][0]) - centre
    fov_mm = protocol.encoded_fov_mm[2]
    wide = max(round(fov_mm / protocol.voxel_size_mm[2]), -2 * steps[0], 2 * steps[-1] + 1)
    narrow = round(wide * protocol.recon_fov_mm[2] / fov_mm)
    if narrow >= wide:
        return samples, steps, wide, fov_mm
    line = np.zeros((*samples.shape[:2], wide), np.complex64)
    line[..., steps] = samples
    central = np.arange(narrow) - narrow // 2
    profile = fft.ifft(line, norm="ortho", overwrite_x=True)[..., fft.ifftshift(central)]
    measured = central[
        (steps[0] <= central * wide / narrow) & (central * wide / narrow <= steps[-1])
    ]
    return fft.fft(profile, norm="ortho")[..., measured], measured, narrow, fov_mm * narrow / wide


def _grid(heads: Array, shape: tuple[int, ...], voxel_size_mm: Array, path: Path) -> petmr.Grid:
    keys = ("slice_dir", "phase_dir", "read_dir")
    if any(np.ptp(heads[key], axis=0).max() > 1e-2 for key in (*keys, "position")):
        raise InputError("its readouts differ in position or direction. Save each slab on its own.")
    directions = np.array([heads[key][0] for key in keys], np.float64)
    if not directions.any():
        petmr.warn(f"{path.name} has no axis directions: an axial orientation is assumed.")
        return petmr.Grid.centred(shape, voxel_size_mm, heads["position"][0])
    if not np.allclose(directions @ directions.T, np.eye(3), atol=1e-3):
        raise InputError(
            "its read, phase and slice directions are not perpendicular unit vectors. "
            "Convert the data again."
        )
    return petmr.Grid.centred(shape, voxel_size_mm, heads["position"][0], directions)
