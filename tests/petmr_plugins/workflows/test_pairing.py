import csv
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.pairing import paired_slices
from petmr_plugins.workflows.simulation.trajectories import radial_mask
from tests.checks import direct_dft, relative_error, rotation

MR_GRID = petmr.Grid.centred((8, 20, 23), (2.5, 2, 2), (30, -20, 100))
PET_GRID = petmr.Grid.centred((3, 16, 16), (4.4, 5, 5), (30, -20, 99.2), "IPR")


def ramp(grid, modality):
    values = 500 + grid.positions() @ (1, 2, 3)
    return petmr.Image(values, grid, modality=modality)


@pytest.fixture
def series(tmp_path):
    for name, grid in (("pet", PET_GRID), ("mr", MR_GRID)):
        image = ramp(replace(grid, frame="1.2.3"), name)
        petmr.write(image, tmp_path / name, format="dicom")
    return tmp_path / "pet", tmp_path / "mr"


def test_slices_within_a_millimetre_are_paired_and_the_others_resampled():
    aligned, slices = paired_slices(ramp(PET_GRID, "pet"), ramp(MR_GRID, "mr"))
    # MR lies at 90, 92.5 … 107.5 mm, and PET at 103.6, 99.2 and 94.8.
    assert [(each.pet, each.pet_slice, each.distance_mm) for each in slices] == [
        ("absent", None, None),
        ("absent", None, None),
        ("paired", 2, 0.2),
        ("resampled", None, 1.7),
        ("paired", 1, 0.8),
        ("resampled", None, 1.1),
        ("resampled", None, 1.4),
        ("absent", None, None),
    ]
    offsets = (aligned.array - ramp(MR_GRID, "mr").array)[2:6]
    assert np.allclose(offsets, 3 * np.array([-0.2, 0, -0.8, 0])[:, None, None], atol=1e-3)


def test_an_oblique_series_is_resampled():
    oblique = petmr.Grid.centred((40, 40, 40), 2, MR_GRID.centre_mm, rotation(1))
    aligned, slices = paired_slices(ramp(oblique, "pet"), ramp(MR_GRID, "mr"))
    assert {each[1:] for each in slices} == {("resampled", None, None, 1.0)}
    assert relative_error(aligned.array, ramp(MR_GRID, "mr").array) < 1e-5


@pytest.mark.parametrize("sampling", ["radial-mask", "radial"])
def test_a_pair_becomes_the_radial_kspace_of_its_mr_slice(cli, series, tmp_path, sampling):
    outcome = cli("pair", *series, "-o", tmp_path / "pair")
    assert "2 have a PET slice within 1 mm, 3 have PET resampled, and 3 have none" in outcome.out
    with (tmp_path / "pair" / "pairs.csv").open() as file:
        z = next(row["mr_slice"] for row in csv.DictReader(file) if row["distance_mm"] == "0.8")
    options = ("--slice", z, "--spokes", 9, "--sampling", sampling, "-o", tmp_path / "study")
    assert cli("simulate", "--pair", tmp_path / "pair", *options).status == 0
    kspace = petmr.read(tmp_path / "study" / "mr.h5")
    assert kspace.samples.shape[:2] == (1, 9)
    assert kspace.grid.centre_mm[2] == pytest.approx(100)
    expected = direct_dft(kspace.trajectory, (1, 20, 23)) @ ramp(kspace.grid, "mr").array.ravel()
    assert relative_error(kspace.samples.ravel(), expected) < 1e-3
    study = petmr.load_study(tmp_path / "study" / "study.toml")
    assert study.guides["pet"].grid.matches(study.channels["mr"].grid)
    assert ("non-Cartesian" in str(kspace)) == (sampling == "radial")


@pytest.mark.parametrize("shape", [(1, 32, 32), (2, 21, 30)])
def test_a_radial_mask_is_unbroken_lines_of_grid_points_near_the_spokes(shape):
    steps = radial_mask(shape, 7)[:7, 1:, 1:] * shape[1:]
    assert np.allclose(steps, np.rint(steps))
    assert np.abs(np.diff(steps[:, :-1], axis=1)).max() == pytest.approx(1)
    for line, angle in zip(steps / shape[1:], np.arange(7) * np.pi / 7, strict=True):
        assert np.abs(line[:-1] @ (np.cos(angle), -np.sin(angle))).max() < 0.71 / shape[1]
        assert np.abs(line).max() > 0.45


def test_bad_input_is_named_and_nothing_is_written(cli, series, tmp_path):
    pet, mr = series
    petmr.write(ramp(replace(MR_GRID, frame="1.2.4"), "mr"), tmp_path / "other", format="dicom")
    for arguments, message in (
        ((mr, pet), "holds MR. Give PET first"),
        ((pet, tmp_path / "other"), "different frames of reference"),
        ((pet, mr, "--set", "offset_mm=[0,0,300]"), "shows nothing of"),
        ((pet, mr, "--set", "ofset_mm=1"), "Did you mean 'offset_mm'"),
        ((pet, mr, "--mr-series", "77"), "has no series '77'"),
    ):
        outcome = cli("pair", *arguments, "-o", tmp_path / "out")
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()
    confirmed = ("--set", "offset_mm=[0,0,0]", "-o", tmp_path / "out")
    assert cli("pair", pet, tmp_path / "other", *confirmed).status == 0
    assert "--overwrite" in cli("pair", pet, mr, "-o", tmp_path / "out").err
    for options, message in (
        (("--pair", tmp_path / "out", "--slice", 0), "does not show both images"),
        (("--pair", tmp_path / "out", "--slice", 99), "Choose one of 0 to 7"),
        (("--pair", mr), "Make the folder with petmr pair"),
        (("--slice", 3), "Give pair"),
    ):
        assert message in cli("simulate", *options, "-o", tmp_path / "study").err


def test_the_example_goes_from_two_real_series_to_a_report(test_data, tmp_path):
    script = Path(__file__).parents[3] / "examples" / "support_from_dicom.py"
    patient = test_data / "dicom" / "sarcoma_2"
    command = [sys.executable, script, patient / "PET", patient / "MR_T1", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    with (tmp_path / "comparison" / "scores.csv").open() as file:
        scores = {row["prior"]: float(row["ser_db"]) for row in csv.DictReader(file)}
    assert scores["support"] > scores["prefiltered"] > scores["none"] + 2
    reference = petmr.read(patient / "PET.nii.gz")
    aligned = petmr.read(tmp_path / "pair" / "pet.nii.gz")
    assert relative_error(aligned.array, petmr.resample(reference, aligned.grid).array) < 5e-3


def test_a_paired_volume_has_a_guide_without_false_edges_and_can_be_thinned(cli, series, tmp_path):
    cli("pair", *series, "-o", tmp_path)
    for _ in range(2):  # its own files are no inputs
        path = petmr.simulate(tmp_path, {"pair": tmp_path, "spokes": 12}, overwrite=True)
    guide = petmr.load_study(path).guides["pet"]
    assert sorted(guide.grid.corners_mm[[0, -1], 2]) == pytest.approx([95, 105])
    assert guide.array.min() > 0
    petmr.simulate(tmp_path / "less", {"thin": path, "acceleration": 3})
    assert petmr.read(tmp_path / "less" / "mr.h5").samples.shape[1] == 8 * 4
    refused = cli("sweep", path, "--priors", "none", "--seeds", 3, "-o", tmp_path / "sweep")
    assert "all seeds would give the same data" in refused.err


def test_a_sheared_series_gives_single_slices_alone(cli, tmp_path):
    affine = MR_GRID.affine.copy()
    affine[1, 0] = 0.6
    for name, grid in (("a", PET_GRID), ("b", petmr.Grid(MR_GRID.shape, affine))):
        petmr.write(ramp(grid, ""), tmp_path / f"{name}.nii.gz")
    files = (tmp_path / "a.nii.gz", tmp_path / "b.nii.gz", "-o", tmp_path)
    assert "Leave out --pet-series" in cli("pair", *files, "--pet-series", 1).err
    assert cli("pair", *files).status == 0
    assert "Give one slice" in cli("simulate", "--pair", tmp_path, "-o", tmp_path / "all").err
    study = petmr.load_study(petmr.simulate(tmp_path / "one", {"pair": tmp_path, "slice": 4}))
    assert np.allclose(study.channels["mr"].grid.centre_mm, (30, -17.6, 100), atol=1e-3)
