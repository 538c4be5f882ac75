"""Each feature of real files, judged by the image that comes out."""

import json
import shutil
import subprocess

import h5py
import ismrmrd
import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import assert_adjoint, random_array, relative_error
from tests.converters import (
    COILS,
    SIZE,
    picture,
    readouts,
    rewrite,
    slab,
    spectrum,
    volume,
    write,
    xml,
)

IMAGE, OTHER = picture(0), picture(1)
CENTRE, EVEN = range(8, 24), range(0, SIZE, 2)
CALIBRATION = [ismrmrd.ACQ_IS_PARALLEL_CALIBRATION]


def image_of(path, options=None, **arguments):
    channel = petmr.mr_channel(petmr.read(path, options), **arguments)
    return petmr.Image(np.abs(channel.step(channel.blank(), count=12)), channel.grid)


def error(path, expected=IMAGE, options=None, **arguments):
    return relative_error(image_of(path, options, **arguments).array, expected)


def test_partial_fourier_and_an_asymmetric_echo(tmp_path):
    lines = readouts(IMAGE, range(6, SIZE), first=12, shift=-6)
    assert error(write(tmp_path / "a.h5", lines, centre=SIZE // 2 - 6)) < 0.03


def test_embedded_calibration_lines_are_data_too(tmp_path):
    lines = [*readouts(IMAGE, EVEN), *readouts(IMAGE, CENTRE[1::2], flags=CALIBRATION)]
    path = write(tmp_path / "a.h5", lines, mode="embedded")
    assert petmr.read(path).samples.shape[1] == 24
    assert error(path) < 0.03


@pytest.mark.parametrize(
    ("header", "shift"),
    [({"mode": "separate"}, 0), ({"mode": "separate"}, -8), ({}, 0), ({"spaces": 2}, -8)],
)
def test_a_separate_scan_of_another_contrast_only_calibrates(tmp_path, header, shift):
    reference = list(readouts(3j * OTHER, CENTRE, flags=CALIBRATION, shift=shift))
    for line in reference:
        line.encoding_space_ref = header.get("spaces", 1) - 1
    path = write(tmp_path / "a.h5", [*reference, *readouts(IMAGE, EVEN)], **header)
    assert error(path) < 0.04
    petmr.write(petmr.read(path), tmp_path / "b.h5")
    assert error(tmp_path / "b.h5") < 0.04


def test_interleaved_repetitions_calibrate_each_other(tmp_path):
    lines = [*readouts(IMAGE, EVEN), *readouts(IMAGE, range(1, SIZE, 2), repetition=1)]
    assert (
        error(write(tmp_path / "a.h5", lines, mode="interleaved"), options={"repetition": 1}) < 0.04
    )


def test_averages_are_all_used_unless_one_is_chosen(tmp_path):
    path = write(tmp_path / "a.h5", [*readouts(IMAGE), *readouts(3 * IMAGE, average=1)])
    assert error(path, 2 * IMAGE) < 0.01
    assert error(path, 3 * IMAGE, {"average": 1}) < 0.01


@pytest.mark.parametrize("counter", ["contrast", "repetition", "phase", "set"])
def test_several_images_are_chosen_from_and_never_mixed(tmp_path, cli, counter):
    path = write(tmp_path / "a.h5", [*readouts(IMAGE), *readouts(OTHER, **{counter: 1})])
    with pytest.raises(petmr.InputError, match=f"holds 2 {counter}s .* {counter} = 0"):
        petmr.read(path)
    assert error(path, OTHER, {counter: 1}) < 0.01
    assert json.loads(cli("info", path, "--json").out)[counter] == [0, 1]


def test_the_reversed_echo_of_a_bipolar_scan_is_turned_round(tmp_path):
    second = list(readouts(OTHER, flags=[ismrmrd.ACQ_IS_REVERSE], contrast=1))
    for line in second:
        line.data[:] = line.data[:, ::-1].copy()
    path = write(tmp_path / "a.h5", [*readouts(IMAGE), *second])
    assert error(path, OTHER, {"contrast": 1}) < 0.01
    with pytest.raises(petmr.InputError, match="EPI"):
        petmr.read(path, {"contrast": "all"})


def slices(heights):
    """Each with its own lines and phase, and all acquired turn about."""
    sets = [
        readouts(
            picture(n) * np.exp(2j * n),
            sorted({*CENTRE, *range(n % 2, SIZE, 2)}),
            slice=n,
            height=z,
        )
        for n, z in enumerate(heights)
    ]
    return [line for turn in zip(*sets, strict=True) for line in turn]


def test_interleaved_slices_stack_by_position(tmp_path):
    path = write(tmp_path / "a.h5", slices([10, 22, 4, 16]))
    image = image_of(path)
    assert relative_error(image.array, [picture(n) for n in (2, 0, 3, 1)]) < 0.03
    assert image.grid.positions([(0, 16, 16), (3, 16, 16)])[:, 2] == pytest.approx([4, 22])
    assert image_of(path, {"slice": 3}).grid.centre_mm[2] == 16
    channel = petmr.mr_channel(petmr.read(path))
    assert_adjoint(channel.operator)
    x = random_array(channel.grid.shape, np.complex64)
    assert relative_error(channel.operator.gram(x), channel.operator.H(channel.operator(x))) < 1e-5
    jumps = np.angle(np.sum(channel.pilot()[1:] * channel.pilot()[:-1].conj(), axis=(1, 2)))
    assert np.abs(jumps).max() < 0.05, "a prior would take a jump in phase for an edge"
    petmr.write(petmr.read(path), tmp_path / "b.h5")
    assert image_of(tmp_path / "b.h5").grid.matches(image.grid)
    with pytest.raises(petmr.InputError, match="not evenly spaced"):
        petmr.read(write(tmp_path / "c.h5", slices([0, 5, 20])))


def ge_volume(path, lines, depth):
    """With a slice's thickness for the slab's, and maybe a matrix that does not show the depth."""
    write(path, lines, vendor="GE MEDICAL SYSTEMS", depth=depth, partition=0)
    rewrite(path, rf"(?s)<z>{4 * depth}[.0]*<(.*)<z>{4 * depth}[.0]*<", r"<z>4<\1<z>0<")
    if depth == 1:
        kind = "<name>mrAcquisitionType</name><value>3D</value>"
        kind = f"<userParameters><userParameterString>{kind}</userParameterString></userParameters>"
        rewrite(path, "</encoding>", f"</encoding>{kind}")
    return path


@pytest.mark.parametrize("depth", [1, 8])
def test_a_ge_volume_that_the_scanner_transformed_along_z(tmp_path, depth):
    planes = (readouts(plane, slice=n, height=3 * n) for n, plane in enumerate(slab(10)[1:-1]))
    path = ge_volume(tmp_path / "a.h5", [line for plane in planes for line in plane], depth)
    assert error(path, slab(10)[1:-1]) < 0.01
    assert petmr.read(path).grid.voxel_size_mm == pytest.approx([3, 5, 5])
    assert petmr.read(path, {"slice": 2}).grid.voxel_size_mm == pytest.approx([4, 5, 5])
    assert petmr.read(path).patient_position is None


@pytest.mark.parametrize(("depth", "step"), [(1, 3), (8, -3)])
def test_a_ge_volume_whose_slices_are_partitions(tmp_path, depth, step):
    lines = volume(8)
    expected = image_of(write(tmp_path / "b.h5", lines, depth=8))
    for line in lines:
        line.idx.slice, line.idx.kspace_encode_step_2 = line.idx.kspace_encode_step_2, 0
        line.position[2] = 10 + step * line.idx.slice
    with pytest.warns(petmr.PetmrWarning, match="are partitions of k-space"):
        image = image_of(ge_volume(tmp_path / "a.h5", lines, depth))
    assert relative_error(image.array, expected.array) < 1e-4
    assert relative_error(image.array, slab(8)) < 0.02
    ends = image.grid.positions([(0, 16, 16), (7, 16, 16)])
    assert ends[:, 2] == pytest.approx([10, 10 + 7 * step])


def test_what_philips_converter_leaves_undone_is_announced(tmp_path):
    lines = volume(4)
    for line in lines:
        line.read_dir[:] = line.phase_dir[:] = line.slice_dir[:] = (0, 0, 0)
        line.idx.contrast = 1
    with pytest.warns(petmr.PetmrWarning) as caught:
        petmr.read(write(tmp_path / "a.h5", lines, vendor="PHILIPS", depth=4, partition=1))
    for warning, words in zip(caught, ("half its slab", "mirrored", "directions"), strict=True):
        assert words in str(warning.message)


def test_siemens_axes_point_the_other_way_and_the_table_is_added(tmp_path):
    grid = petmr.read(write(tmp_path / "a.h5", readouts(IMAGE), vendor="SIEMENS", table=-80)).grid
    assert grid.positions((0, 17, 18)) == pytest.approx([-10, -5, -80])


def test_a_table_that_moved_between_channels_shifts_the_later(tmp_path):
    lines = list(readouts(IMAGE))
    for name, height in (("a", -100), ("b", -102)):
        for line in lines:
            line.patient_table_position[2] = height
        write(tmp_path / f"{name}.h5", lines)
        with (tmp_path / "study.toml").open("a") as file:
            file.write(f"[channels.{name}]\nmodality = 'mr'\ndata = '{name}.h5'\n")
    with pytest.warns(petmr.PetmrWarning, match="table moved"):
        study = petmr.load_study(
            tmp_path / "study.toml", overrides={"channels.b.offset_mm": [0, 0, 0]}
        )
    assert [channel.grid.centre_mm[2] for channel in study.channels.values()] == [0, 2]


def test_a_noise_scan_from_another_file(tmp_path):
    noise = ismrmrd.Acquisition.from_array(random_array((COILS, 64), np.complex64))
    noise.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    options = {"noise": write(tmp_path / "noise.h5", [noise])}
    assert np.array_equal(
        petmr.read(write(tmp_path / "a.h5", readouts(IMAGE)), options).noise, noise.data
    )


def test_compressing_redundant_coils_changes_nothing(tmp_path):
    kspace = petmr.read(write(tmp_path / "a.h5", readouts(IMAGE, sorted({*CENTRE, *EVEN}))))
    mixing = np.linalg.qr(random_array((12, COILS), np.complex64))[0]
    noise = random_array((12, 12), np.complex64, 1) @ random_array((12, 400), np.complex64, 2)
    many = petmr.KSpace(
        np.tensordot(mixing, kspace.samples, 1), kspace.trajectory, kspace.grid, noise
    )
    channel = petmr.mr_channel(many, virtual_coils=COILS)
    assert len(channel.data) == COILS
    assert "keep 100.0%" in channel.description
    assert relative_error(np.abs(channel.step(channel.blank(), count=30)), IMAGE) < 0.04


@pytest.mark.parametrize("coils", [COILS, None])
def test_a_fastmri_file(tmp_path, coils):
    kspace = np.stack([spectrum(picture(n)).swapaxes(1, 2) for n in range(3)])
    kspace[..., :2] = kspace[..., -2:] = 0
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file["kspace"] = kspace if coils else kspace[:, 0]
        file["ismrmrd_header"] = xml(centre=14, vendor="SIEMENS")
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (2, 3)), norm="ortho"), (2, 3))
    expected = np.linalg.norm(images[:, : coils or 1, 16:48], axis=1).swapaxes(1, 2)
    assert error(tmp_path / "file.h5", expected, {"orientation": "SLA"}) < 0.01
    with pytest.warns(petmr.PetmrWarning, match="no orientation"):
        assert error(tmp_path / "file.h5", expected[2], {"slice": 2}) < 0.01


@pytest.mark.filterwarnings("ignore:.*no axis directions")
@pytest.mark.parametrize("flags", ["", "-C -k", "-C -a 2 -w 24"])
def test_the_reference_implementations_phantom(tmp_path, flags):
    if not (program := shutil.which("ismrmrd_generate_cartesian_shepp_logan")):
        pytest.skip("ismrmrd-tools is not installed")
    command = [program, "-m", "64", "-n", "0.002", "-o", tmp_path / "a.h5", *flags.split()]
    subprocess.run(command, check=True, capture_output=True)
    with h5py.File(tmp_path / "a.h5") as file:
        phantom, maps = (file[f"dataset/{key}"][0].view(np.complex64) for key in ("phantom", "csm"))
    expected = np.linalg.norm(phantom * maps, axis=0)
    assert error(tmp_path / "a.h5", expected, {"repetition": 0}) < 0.05


def test_embedded_lines_that_were_taken_once_calibrate_the_later_repetitions(tmp_path):
    first = [*readouts(IMAGE, EVEN), *readouts(IMAGE, CENTRE[1::2], flags=CALIBRATION)]
    for line in first[4:12]:
        line.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    path = write(tmp_path / "a.h5", [*first, *readouts(OTHER, EVEN, repetition=1)], mode="embedded")
    assert error(path, OTHER, {"repetition": 1}) < 0.04
    assert petmr.read(path, {"repetition": 0}).calibration is None


def test_a_copy_does_not_claim_a_table_reading_that_it_never_had(tmp_path):
    petmr.write(petmr.read(write(tmp_path / "a.h5", readouts(IMAGE), table=40)), tmp_path / "b.h5")
    copy = petmr.read(tmp_path / "b.h5")
    assert (copy.table_mm, copy.grid.centre_mm[2]) == (None, 40)
