import h5py
import ismrmrd
import numpy as np
import pytest
from ismrmrd import xsd

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation.trajectories import cartesian_lines, stack_of_stars
from tests.checks import direct_dft, random_array, relative_error, rotation

IMAGE = random_array((1, 6, 8), np.complex64)


def scanner_file(path, lines, encoded=(16, 6), trajectory="cartesian"):
    """A file as a converter writes it, with 2 mm voxels and an 8 × 6 image."""

    def space(x, y):
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=x, y=y, z=1),
            fieldOfView_mm=xsd.fieldOfViewMm(x=2 * x, y=2 * y, z=5),
        )

    encoding = xsd.encodingType(
        encodedSpace=space(*encoded),
        reconSpace=space(8, 6),
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType(trajectory),
    )
    conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=123)
    with ismrmrd.Dataset(str(path)) as file:
        header = xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=[encoding])
        file.write_xml_header(xsd.ToXML(header))
        for line in lines:
            line.read_dir[:], line.phase_dir[:], line.slice_dir[:] = (
                (0, 1, 0),
                (0, 0, -1),
                (1, 0, 0),
            )
            line.position[:] = (5, 6, 7)
            file.append_acquisition(line)
    return path


def oversampled_lines():
    """`IMAGE`, with a bright object beyond each end of the readout's field of view."""
    wide = np.pad(IMAGE[0], ((0, 0), (4, 4)), constant_values=9)
    spectrum = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(wide), norm="ortho"))
    lines = []
    for index, row in enumerate(spectrum.astype(np.complex64)):
        padded = np.pad(row, (2, 1), constant_values=1e6)[None]
        line = ismrmrd.Acquisition.from_array(padded, center_sample=10, sample_time_us=2.0)
        line.discard_pre, line.discard_post, line.idx.kspace_encode_step_1 = 2, 1, index
        lines.append(line)
    return lines


def flagged(flag, **fields):
    line = ismrmrd.Acquisition.from_array(np.full((1, 32), 3, np.complex64), **fields)
    line.set_flag(flag)
    return line


def test_a_converters_file_gives_the_image_in_its_place(tmp_path):
    extras = [
        flagged(ismrmrd.ACQ_IS_NOISE_MEASUREMENT, sample_time_us=8.0),
        flagged(ismrmrd.ACQ_IS_NAVIGATION_DATA),
    ]
    path = scanner_file(tmp_path / "scan.h5", [*extras, *oversampled_lines()[::-1]])
    path.chmod(0o444)
    kspace = petmr.read(path)
    image = direct_dft(kspace.trajectory, (1, 6, 8)).conj().T @ kspace.samples.ravel()
    assert relative_error(image, IMAGE.ravel()) < 1e-5
    assert kspace.grid.positions((0, 3 + 1, 4 + 2)) == pytest.approx([5, 6 + 4, 7 - 2])
    assert np.allclose(kspace.noise, 6), "four times the bandwidth doubles the noise"


def radial_file(path, factor):
    spokes = stack_of_stars((1, 6, 8), 3)
    stored = (spokes[..., ::-1] * factor + (0, 0, 1e-9)).astype(np.float32)
    lines = [ismrmrd.Acquisition.from_array(np.ones((1, 16), np.complex64), k) for k in stored]
    return scanner_file(path, lines, (16, 16), "radial"), spokes


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("cycles/fov", 16),
        ("radians/voxel", 2 * np.pi),
        ("cycles/m", 500),
        ("radians/m", 1000 * np.pi),
    ],
)
def test_a_trajectory_in_another_unit_is_not_guessed_silently(tmp_path, unit, factor):
    path, spokes = radial_file(tmp_path / "scan.h5", factor)
    with pytest.warns(petmr.PetmrWarning, match=f"taken to be in {unit}"):
        assert np.allclose(petmr.read(path).trajectory, spokes, atol=1e-6)
    assert np.allclose(petmr.read(path, {"trajectory_unit": unit}).trajectory, spokes, atol=1e-6)


def test_any_other_scaling_is_taken_on_request(tmp_path):
    path, spokes = radial_file(tmp_path / "scan.h5", 77)
    with pytest.raises(petmr.InputError, match="Set trajectory_unit"):
        petmr.read(path)
    assert np.allclose(petmr.read(path, {"trajectory_unit": "edge"}).trajectory, spokes, atol=1e-6)


def test_epi_and_other_hdf5_files_are_refused_by_name(tmp_path):
    with pytest.raises(petmr.InputError, match="EPI"):
        petmr.read(scanner_file(tmp_path / "epi.h5", oversampled_lines(), trajectory="epi"))
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["kspace"] = [1]
    with pytest.raises(petmr.InputError, match="it holds: kspace"):
        petmr.read(tmp_path / "other.h5")


@pytest.mark.parametrize("shape", [(1, 8, 9), (5, 7, 8), (4, 8, 8)])
@pytest.mark.parametrize("kind", ["cartesian", "stars", "scattered"])
def test_k_space_round_trips_with_its_geometry(tmp_path, shape, kind):
    rng = np.random.default_rng(0)
    trajectory = {
        "cartesian": cartesian_lines(shape, 2, rng, 2),
        "stars": stack_of_stars(shape, 3),
        "scattered": rng.uniform(-0.5, 0.5, (4, 9, 3)) * (np.array(shape) > 1),
    }[kind]
    grid = petmr.Grid.centred(shape, (3, 2, 1.5), (4, 5, 6), rotation(1))
    samples = random_array((2, *trajectory.shape[:-1]), np.complex64)
    kspace = petmr.KSpace(samples, trajectory, grid, random_array((2, 300), np.complex64), "FFS")
    petmr.write(kspace, tmp_path / "scan.h5")
    stored = petmr.read(tmp_path / "scan.h5")
    assert np.array_equal(stored.samples, samples)
    assert np.array_equal(stored.noise, kspace.noise)
    assert np.allclose(stored.trajectory, trajectory, atol=1e-7)
    assert stored.grid.matches(grid)
    assert stored.patient_position == "FFS"


def test_density_weights_in_a_stack_are_not_taken_for_kz(tmp_path):
    shape, path = (4, 8, 8), tmp_path / "scan.h5"
    stars = stack_of_stars(shape, 3) * (1, 0.5, 0.5)  # a reach that does not tell the unit
    kspace = petmr.KSpace(np.ones((1, *stars.shape[:2])), stars, petmr.Grid.centred(shape, 2))
    petmr.write(kspace, path)
    with h5py.File(path, "r+") as file:
        table = file["dataset/data"][:]
        table["head"]["idx"]["kspace_encode_step_2"] = np.arange(12) // 3
        for columns in table["traj"]:
            columns[2::3] = np.hypot(columns[0::3], columns[1::3])
        file["dataset/data"][:] = table
    assert np.allclose(petmr.read(path).trajectory, stars, atol=1e-7)


def test_readouts_of_another_encoding_space_are_not_dropped_silently(tmp_path):
    lines = oversampled_lines()
    lines[1].encoding_space_ref = 1
    with pytest.raises(petmr.InputError, match="several encoding spaces"):
        petmr.read(scanner_file(tmp_path / "scan.h5", lines))
