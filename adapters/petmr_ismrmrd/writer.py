"""K-space to an ISMRMRD file."""

from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

_LONGEST_READOUT = 2**16 - 1
_NOISE_READOUT = 256


class IsmrmrdWriter(petmr.Writer):
    """The last axis of the samples is the readout. Other trajectories than Cartesian lines along
    x are stored with it, in cycles per voxel."""

    suffixes = (".h5", ".hdf5", ".mrd")
    writes = (petmr.KSpace,)

    def write(self, content: petmr.KSpace, path: Path) -> None:
        import ismrmrd

        length, grid = content.samples.shape[-1], content.grid
        if length > _LONGEST_READOUT:
            raise petmr.InputError(
                f"a readout of {length} samples is too long for ISMRMRD. "
                "Shape the samples as (coil, readout, sample)."
            )
        samples = content.samples.reshape(len(content.samples), -1, length)
        trajectory = content.trajectory.reshape(-1, length, 3)
        starts = _line_starts(trajectory, grid.shape)
        acquisitions = []
        if content.noise is not None:
            for start in range(0, content.noise.shape[1], _NOISE_READOUT):
                scan = ismrmrd.Acquisition.from_array(content.noise[:, start:][:, :_NOISE_READOUT])
                scan.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
                acquisitions.append(scan)
        for index, path_in_k in enumerate(trajectory.astype(np.float32)):
            columns = path_in_k[:, :0:-1] if grid.shape[0] == 1 else path_in_k[:, ::-1]
            line = ismrmrd.Acquisition.from_array(
                samples[:, index], columns if starts is None else None
            )
            if starts is None:
                line.idx.kspace_encode_step_2 = grid.shape[0] // 2
            else:
                line.idx.kspace_encode_step_2 = starts[index, 0] + grid.shape[0] // 2
                line.idx.kspace_encode_step_1 = starts[index, 1] + grid.shape[1] // 2
                line.center_sample = -starts[index, 2]
            line.position[:] = grid.centre_mm
            line.slice_dir[:], line.phase_dir[:], line.read_dir[:] = grid.directions
            acquisitions.append(line)
        with ismrmrd.File(str(path), "w") as file:
            file["dataset"].header = _header(content, is_cartesian=starts is not None)
            file["dataset"].acquisitions = acquisitions


def _line_starts(trajectory: Array, shape: tuple[int, ...]) -> Array | None:
    """Each readout's first k-space step, if all are alike lines along x through its centre."""
    steps = trajectory * shape
    starts = np.rint(steps[:, 0]).astype(int)
    lines = starts[:, None] + np.outer(np.arange(steps.shape[1]), (0, 0, 1))
    alike = np.ptp(starts[:, 2]) == 0 and starts[0, 2] < 0
    return starts if alike and np.allclose(steps, lines, rtol=0, atol=1e-4) else None


def _header(kspace: petmr.KSpace, *, is_cartesian: bool) -> Any:
    from ismrmrd import xsd

    shape = kspace.grid.shape
    fov_mm = (kspace.grid.voxel_size_mm * shape).tolist()
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(**dict(zip("zyx", shape, strict=True))),
        fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("zyx", fov_mm, strict=True))),
    )
    partition, phase = (xsd.limitType(minimum=0, maximum=n - 1, center=n // 2) for n in shape[:2])
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=phase, kspace_encoding_step_2=partition
        ),
        trajectory=xsd.trajectoryType("cartesian" if is_cartesian else "other"),
    )
    if not is_cartesian:
        encoding.trajectoryDescription = xsd.trajectoryDescriptionType(identifier="cycles/voxel")
    header = xsd.ismrmrdHeader(
        # The schema demands a frequency. K-space does not know it, and 0 claims none.
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=0),
        encoding=[encoding],
    )
    if kspace.patient_position:
        header.measurementInformation = xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType(kspace.patient_position)
        )
    return header
