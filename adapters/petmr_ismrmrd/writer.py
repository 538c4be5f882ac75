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

        acquisitions = []
        if content.noise is not None:
            for start in range(0, content.noise.shape[1], _NOISE_READOUT):
                scan = ismrmrd.Acquisition.from_array(content.noise[:, start:][:, :_NOISE_READOUT])
                scan.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
                acquisitions.append(scan)
        lines, is_cartesian = _acquisitions(content)
        if content.calibration:
            reference, is_alike = _acquisitions(content.calibration)
            if not (is_cartesian and is_alike):
                raise petmr.InputError(
                    "a separate calibration scan is stored for Cartesian lines only."
                )
            for line in reference:
                line.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
            acquisitions += reference
        with ismrmrd.File(str(path), "w") as file:
            file["dataset"].header = _header(content, is_cartesian=is_cartesian)
            file["dataset"].acquisitions = acquisitions + lines


def _acquisitions(kspace: petmr.KSpace) -> tuple[list[Any], bool]:
    """The readouts, and whether they are Cartesian lines."""
    import ismrmrd

    length, grid, shape = kspace.samples.shape[-1], kspace.grid, _encoded_shape(kspace)
    if length > _LONGEST_READOUT or (kspace.slices is not None and kspace.samples.ndim != 3):
        raise petmr.InputError(
            f"a readout of {length} samples does not suit ISMRMRD. "
            "Shape the samples as (coil, readout, sample)."
        )
    samples = kspace.samples.reshape(len(kspace.samples), -1, length)
    trajectory = kspace.trajectory.reshape(-1, length, 3)
    starts = _line_starts(trajectory, shape)
    lines = []
    for index, path_in_k in enumerate(trajectory.astype(np.float32)):
        columns = path_in_k[:, :0:-1] if shape[0] == 1 else path_in_k[:, ::-1]
        line = ismrmrd.Acquisition.from_array(
            samples[:, index], columns if starts is None else None
        )
        if starts is None:
            line.idx.kspace_encode_step_2 = shape[0] // 2
        else:
            line.idx.kspace_encode_step_2 = starts[index, 0] + shape[0] // 2
            line.idx.kspace_encode_step_1 = starts[index, 1] + shape[1] // 2
            line.center_sample = -starts[index, 2]
        centre = np.array(grid.shape) // 2
        if kspace.slices is not None:
            centre[0] = line.idx.slice = kspace.slices[index]
        line.position[:] = grid.positions(centre)
        line.patient_table_position[:] = kspace.table_mm or (0, 0, 0)
        line.slice_dir[:], line.phase_dir[:], line.read_dir[:] = grid.directions
        lines.append(line)
    return lines, starts is not None


def _encoded_shape(kspace: petmr.KSpace) -> tuple[int, ...]:
    return kspace.grid.shape if kspace.slices is None else (1, *kspace.grid.shape[1:])


def _line_starts(trajectory: Array, shape: tuple[int, ...]) -> Array | None:
    """Each readout's first k-space step, if all are alike lines along x through its centre."""
    steps = trajectory * shape
    starts = np.rint(steps[:, 0]).astype(int)
    lines = starts[:, None] + np.outer(np.arange(steps.shape[1]), (0, 0, 1))
    alike = np.ptp(starts[:, 2]) == 0 and starts[0, 2] < 0
    return starts if alike and np.allclose(steps, lines, rtol=0, atol=1e-4) else None


def _header(kspace: petmr.KSpace, *, is_cartesian: bool) -> Any:
    from ismrmrd import xsd

    shape = _encoded_shape(kspace)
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
    if kspace.calibration:
        encoding.parallelImaging = xsd.parallelImagingType(
            accelerationFactor=xsd.accelerationFactorType(
                kspace_encoding_step_1=1, kspace_encoding_step_2=1
            ),
            calibrationMode=xsd.calibrationModeType("separate"),
        )
    header = xsd.ismrmrdHeader(
        # The schema demands a frequency. K-space does not know it, and 0 claims none.
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=0),
        encoding=[encoding],
    )
    if kspace.patient_position:
        header.measurementInformation = xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType(kspace.patient_position),
            frameOfReferenceUID=kspace.grid.frame or None,
            # This says that the positions already allow for the table.
            relativeTablePosition=None
            if kspace.table_mm
            else xsd.threeDimensionalFloat(x=0, y=0, z=0),
        )
    return header
