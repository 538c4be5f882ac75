"""ISMRMRD files as vendors' converters write them, with the images that they encode."""

import re

import h5py
import ismrmrd
import numpy as np
from ismrmrd import xsd
from scipy.ndimage import gaussian_filter

from petmr_plugins import Grid
from petmr_plugins.workflows.simulation.acquisition import coil_maps

SIZE, VOXEL_MM, COILS = 32, 5.0, 4


def picture(seed=0):
    y, x = np.indices((SIZE, SIZE)) - SIZE // 2
    spot = np.random.default_rng(seed).uniform(2, 7, 2)
    return gaussian_filter(
        (np.hypot(y, x) < 12) + 1.0 * (np.hypot(y - spot[0], x - spot[1]) < 4), 0.8
    )


def spectrum(image):
    """(coil, line, sample), with the readout oversampled twofold."""
    coils = coil_maps(Grid.centred((1, SIZE, SIZE), VOXEL_MM), COILS)[:, 0] * image
    wide = np.fft.ifftshift(np.pad(coils, ((0, 0), (0, 0), (SIZE // 2,) * 2)), (1, 2))
    return np.fft.fftshift(np.fft.fft2(wide, norm="ortho"), (1, 2)).astype(np.complex64)


def readouts(image, lines=range(SIZE), *, first=0, flags=(), height=0.0, shift=0, **counters):
    """`first` samples are missing from each readout, and `shift` is added to the line numbers."""
    kspace = spectrum(image)
    for number in lines:
        line = ismrmrd.Acquisition.from_array(kspace[:, number, first:], center_sample=SIZE - first)
        line.idx.kspace_encode_step_1 = number + shift
        line.read_dir[:], line.phase_dir[:], line.slice_dir[:] = np.eye(3)
        line.position[:] = (0, 0, height)
        for name, value in counters.items():
            setattr(line.idx, name, value)
        for flag in flags:
            line.set_flag(flag)
        yield line


def slab(depth):
    """The picture, fading towards the ends of a slab."""
    return np.hanning(depth)[:, None, None] * picture()


def spoke(image, degrees):
    """(coil, sample) at an angle from x towards y, oversampled twofold, and its (kx, ky)."""
    coils = coil_maps(Grid.centred((1, SIZE, SIZE), VOXEL_MM), COILS)[:, 0] * image
    radii, angle = np.arange(-SIZE, SIZE) / (2 * SIZE), np.radians(degrees)
    k = np.outer(radii, (np.cos(angle), np.sin(angle)))
    across, down = np.exp(-2j * np.pi * k.T[..., None] * (np.arange(SIZE) - SIZE // 2))
    return np.einsum("cys,sy->cs", coils @ across.T, down).astype(np.complex64) / SIZE, k


def volume(depth, *, first=0, is_radial=False):
    """The readouts of `slab`, without its `first` partitions. Spokes come with their trajectory."""
    planes = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(slab(depth), 0), axis=0, norm="ortho"), 0)
    lines = []
    for number, plane in enumerate(planes[first:]):
        for index, line in enumerate(readouts(plane, kspace_encode_step_2=number)):
            if is_radial:
                line.resize(2 * SIZE, COILS, 2)
                line.data[:], line.traj[:] = spoke(plane, 180 * index / SIZE)
            lines.append(line)
    return lines


def xml(
    *,
    centre=SIZE // 2,
    mode=None,
    vendor=None,
    table=None,
    frame=None,
    spaces=1,
    depth=1,
    partition=None,
    trajectory="cartesian",
    bandwidth=None,
):
    def limits(size, middle):
        return None if middle is None else xsd.limitType(minimum=0, maximum=size - 1, center=middle)

    def space(x):
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=x, y=SIZE, z=depth),
            fieldOfView_mm=xsd.fieldOfViewMm(x=VOXEL_MM * x, y=VOXEL_MM * SIZE, z=4 * depth),
        )

    encoding = xsd.encodingType(
        encodedSpace=space(2 * SIZE),
        reconSpace=space(SIZE),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=limits(SIZE, centre),
            kspace_encoding_step_2=limits(depth, partition),
        ),
        trajectory=xsd.trajectoryType(trajectory),
    )
    if mode:
        factors = xsd.accelerationFactorType(kspace_encoding_step_1=2, kspace_encoding_step_2=1)
        encoding.parallelImaging = xsd.parallelImagingType(
            accelerationFactor=factors, calibrationMode=xsd.calibrationModeType(mode)
        )
    header = xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(patientName="Doe^Jane", patientID="4711007"),
        measurementInformation=xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType("HFS"),
            relativeTablePosition=table and xsd.threeDimensionalFloat(x=0, y=0, z=table),
            frameOfReferenceUID=frame,
        ),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor=vendor, relativeReceiverNoiseBandwidth=bandwidth
        ),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=123),
        encoding=[encoding] * spaces,
    )
    return xsd.ToXML(header)


def write(path, lines, **header):
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].header = xsd.CreateFromDocument(xml(**header))
        file["dataset"].acquisitions = list(lines)
    return path


def rewrite(path, pattern, replacement):
    with h5py.File(path, "r+") as file:
        text, count = re.subn(pattern, replacement, file["dataset/xml"][0].decode())
        assert count
        file["dataset/xml"][0] = text.encode()
