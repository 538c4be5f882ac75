import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation.phantom import picture, tissue_map

sitk = pytest.importorskip("SimpleITK")


def motion(centre, shift=(9, -6, 7), degrees=(5, -4, 6)):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    matrix[:3, 3] = centre - matrix[:3, :3] @ centre + shift
    return matrix


def moved(image, matrix, frame=""):
    return replace(image, grid=image.grid.moved(matrix, frame))


def error_mm(grid, expected):
    return np.linalg.norm(grid.corners_mm - expected.corners_mm, axis=1).max()


@pytest.mark.parametrize("name", ["PET", "MR_T1"])
def test_a_known_motion_of_a_measured_image_is_recovered(test_data, name):
    image = petmr.read(test_data / "dicom" / "sarcoma_1" / name)
    matrix = motion(image.grid.centre_mm)
    # Resampled, so that the two share no lattice to lock onto.
    moving = petmr.resample(moved(image, matrix), image.grid.shifted((9, -6, 7)))
    found = petmr.register(moving, image)
    assert error_mm(image.grid.moved(found @ matrix), image.grid) < 3.27 / 2


def test_pet_and_mr_of_a_head_meet_from_far_apart(test_data):
    pet, t2 = (
        petmr.read(test_data / "brain_study" / "truth" / f"{n}.nii.gz") for n in ("pet", "t2")
    )
    astray = moved(pet, motion(np.zeros(3), (60, -40, 500), (20, 5, -10)))
    assert error_mm(astray.grid.moved(petmr.register(astray, t2)), pet.grid) < 1


@pytest.fixture
def elsewhere(study_file, truth):
    """Two DICOM guides in different frames of reference, the second displaced."""
    matrix = motion(np.zeros(3), (4, -3, 0), (0, 0, 5))
    for name, image in (("a", truth["t1"]), ("b", moved(truth["t1"], matrix))):
        petmr.write(replace(image, modality="mr"), study_file.with_name(name))
        with study_file.open("a") as file:
            file.write(f"[guides.{name}]\nimage = '{name}'\n")
    return np.linalg.inv(matrix)


CONFIRMED = {"channels.pet.offset_mm": [0, 0, 0], "channels.t1.offset_mm": [0, 0, 0]}


def test_different_frames_are_refused_and_an_unknown_one_is_announced(study_file, elsewhere):
    with pytest.raises(petmr.InputError, match=r"guides\.b and guides\.a are in different frames"):
        petmr.load_study(study_file)
    with pytest.warns(petmr.PetmrWarning, match="that of guides.a is assumed"):
        petmr.load_study(study_file, overrides={"guides.b.offset_mm": [0, 0, 0]})
    guides = {name: petmr.read(study_file.with_name(name)) for name in "ab"}
    with pytest.raises(petmr.InputError, match="a and b are in different frames"):
        petmr.Study(
            petmr.load_study(
                study_file, overrides=CONFIRMED | {"guides.b.offset_mm": [0, 0, 0]}
            ).channels,
            guides,
        )


def test_a_transform_is_a_matrix_or_an_itk_file(study_file, elsewhere, truth):
    back = np.linalg.inv(elsewhere)
    stored = sitk.AffineTransform(back[:3, :3].ravel().tolist(), back[:3, 3].tolist())
    sitk.WriteTransform(stored, str(study_file.with_name("b.tfm")))
    for given in (elsewhere.round(5).tolist(), "b.tfm"):
        study = petmr.load_study(study_file, overrides=CONFIRMED | {"guides.b.transform": given})
        assert error_mm(study.guides["b"].grid, truth["t1"].grid) < 0.01


def test_a_transform_moves_a_pet_channel_with_its_mu_map(study_file, study):
    matrix = motion(np.zeros(3), (4, -3, 0), (0, 0, 5))
    turned = petmr.load_study(study_file, overrides={"channels.pet.transform": matrix.tolist()})
    before, after = study.channels["pet"], turned.channels["pet"]
    assert after.grid.matches(before.grid.moved(matrix))
    assert turned.source.mu_maps["pet"].grid.matches(after.grid)
    assert np.array_equal(after.pilot(), before.pilot())


def test_a_study_registers_on_request_and_reports_it(cli, tmp_path):
    from petmr_plugins.workflows.simulation.acquisition import acquire_mr
    from petmr_plugins.workflows.simulation.trajectories import cartesian_lines

    grid, rng, tissues = petmr.Grid.centred((16, 48, 48), 4), np.random.default_rng(0), tissue_map()
    lines = cartesian_lines(grid.shape, 1, rng)
    petmr.write(
        acquire_mr(picture(tissues, "t1", grid), lines, coils=1, snr=50, rng=rng),
        tmp_path / "t1.h5",
    )
    t2, matrix = (
        picture(tissues, "t2", petmr.Grid.centred((18, 60, 60), 3)),
        motion(np.zeros(3), (6, -5, 2)),
    )
    petmr.write(moved(t2, matrix), tmp_path / "t2.nii")
    (tmp_path / "study.toml").write_text(
        "[channels.t1]\nmodality = 'mr'\ndata = 't1.h5'\n"
        "[guides.t2]\nimage = 't2.nii'\nregister_to = 't1'\n[solver]\niterations = 1\n"
    )
    assert cli("recon", tmp_path / "study.toml", "-o", tmp_path / "out").status == 0
    found = json.loads((tmp_path / "out" / "run.json").read_text())["registrations"]["guides.t2"]
    assert error_mm(t2.grid.moved(np.array(found["transform"]) @ matrix), t2.grid) < 2
    assert "t2 was registered to t1: moved by" in (tmp_path / "out" / "report.html").read_text()
    petmr.write(picture(tissues, "t1", grid), tmp_path / "t1.nii")
    cli("convert", tmp_path / "t2.nii", tmp_path / "back.nii", "--register-to", tmp_path / "t1.nii")
    assert error_mm(petmr.read(tmp_path / "back.nii").grid, t2.grid) < 2
