import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.maths.grid import motion_between
from petmr_plugins.studyfile import aligning, correcting
from petmr_plugins.studyfile.loading import study_of, with_defaults
from petmr_plugins.studyfile.parsing import parse_study
from petmr_plugins.studyfile.reading import read_inputs
from petmr_plugins.workflows.simulation import acquisition, trajectories
from tests import phantoms
from tests.checks import relative_error
from tests.heads import FDG, GRID, MU, T1, T2, error_mm, head, moved, pose

OFF = pose((2, -3, 2), (2, 1, -2))
SCANNER = replace(
    phantoms.SCANNER,
    detectors_per_ring=128,
    rings=19,
    ring_spacing_mm=6,
    bin_size_mm=3,
    max_bins=55,
)
STUDY = """\
[channels.pet]
modality = "pet"
data = "prompts.hs"
mu_map = "mu.nii"
background = "background.hs"
psf_fwhm_mm = 5

[guides.t1]
image = "t1.nii"
"""
T1_OFF, MU_OFF = {"guides.t1.image": "t1_off.nii"}, {"channels.pet.mu_map": "mu_off.nii"}
QUICK = ("--prior", "none", "--set", "solver.iterations=1")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("head"), np.random.default_rng(0)
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, span=3, max_ring_difference=1, bins=51)
    images = [petmr.resample(head(each), geometry.grid()) for each in (FDG, MU)]
    prompts, background, _ = acquisition.acquire_pet(
        *images, geometry, counts=1e7, psf_fwhm_mm=5, rng=rng
    )
    t2 = moved(petmr.resample(head(T2), petmr.Grid.centred((36, 48, 42), 3)), OFF)
    lines = trajectories.cartesian_lines(t2.grid.shape, 1.5, rng, calibration=14)
    files = {"prompts.hs": prompts, "background.hs": background, "other.nii": head(T1, patient=1)}
    files["t2_off.h5"] = acquisition.acquire_mr(t2, lines, coils=2, snr=30, rng=rng)
    files["far.nii"] = moved(head(T1), pose((0, 17, 0)))
    files["slice.nii"] = petmr.resample(head(T1), GRID.slice(30))
    for name, image in (("t1", head(T1)), ("mu", head(MU))):
        files |= {f"{name}.nii": image, f"{name}_off.nii": moved(image, OFF)}
    for name, content in files.items():
        petmr.write(content, folder / name)
    (folder / "study.toml").write_text(STUDY)
    (folder / "mr.toml").write_text(f'{STUDY}[channels.t2]\nmodality = "mr"\ndata = "t2_off.h5"\n')
    return folder / "study.toml"


def load(path, overrides=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", petmr.PetmrWarning)  # they are in its source
        return petmr.load_study(path, overrides=overrides)


def outcomes(study):
    return {name: each["outcome"] for name, each in study.source.alignment["items"].items()}


def as_read(path, name):
    return petmr.read(path.with_name(name)).grid


@pytest.fixture(scope="module")
def still(path):
    return load(path)


@pytest.fixture(scope="module")
def mended(path):
    return load(path, T1_OFF | MU_OFF)


def test_an_aligned_study_stays_bit_for_bit(path, still):
    assert outcomes(still) == {"guides.t1": "aligned", "channels.pet.mu_map": "aligned"}
    assert not still.source.warnings
    assert len(still.source.alignment["pairs"]) == 3
    plain = load(path, {"align": False})
    np.testing.assert_array_equal(still.guides["t1"].grid.affine, plain.guides["t1"].grid.affine)
    np.testing.assert_array_equal(still.channels["pet"].pilot(), plain.channels["pet"].pilot())


def test_a_guide_is_moved_and_its_matrix_serves_as_transform(path):
    with pytest.warns(petmr.PetmrWarning, match=r"guides.t1 lay 4\.\d ± .* was moved"):
        study = petmr.load_study(path, overrides=T1_OFF)
    grid, item = study.guides["t1"].grid, study.source.alignment["items"]["guides.t1"]
    assert error_mm(motion_between(as_read(path, "t1_off.nii"), grid) @ OFF) < 0.5
    assert list(study.source.moves) == ["guides.t1"]
    again = load(path, T1_OFF | {"guides.t1.transform": item["transform"]})
    assert again.guides["t1"].grid.matches(grid)
    assert outcomes(again)["guides.t1"] == "placed"
    assert not again.source.warnings


def test_a_channel_is_moved_and_its_first_image_stays_in_the_study(path):
    study = load(path.with_name("mr.toml"), {"channels.t2.initial": "t1.nii"})
    grid = study.channels["t2"].grid
    assert error_mm(motion_between(as_read(path, "t2_off.h5"), grid) @ OFF) < 0.5
    assert study.initial["t2"].grid.matches(grid)
    start, truth = np.abs(study.initial["t2"].array), petmr.resample(head(T1), grid).array
    inside = study.channels["t2"].support & (truth > 0)
    assert np.corrcoef(start[inside], truth[inside])[0, 1] > 0.999
    assert len(study.source.alignment["pairs"]) == 6


def test_a_misplaced_mu_map_is_moved_and_the_model_made_anew(path, still, mended):
    assert outcomes(mended) == {"guides.t1": "moved", "channels.pet.mu_map": "moved"}
    assert all(error_mm(move @ OFF) < 0.6 for move in mended.source.moves.values())
    assert mended.source.alignment["items"]["channels.pet.mu_map"]["mm"] > 4
    assert len(mended.source.warnings) == 2
    wrong = load(path, MU_OFF | {"align": False})
    right, ours, theirs = (
        each.channels["pet"].parts.attenuation for each in (still, mended, wrong)
    )
    assert relative_error(ours, right) < relative_error(theirs, right) / 5


def test_the_mu_map_of_a_moved_channel_is_mended_where_the_scanner_saw_it(path):
    turn = pose((30, 0, 10), (0, 0, 90)).tolist()
    study = load(path, MU_OFF | {"channels.pet.transform": turn, "guides.t1.transform": turn})
    assert error_mm(study.source.moves["channels.pet.mu_map"] @ OFF) < 0.6


def test_moves_are_taken_up_without_measuring(path, mended, monkeypatch):
    monkeypatch.setattr(aligning, "measure", None)
    inputs = read_inputs(parse_study(path, overrides=T1_OFF | MU_OFF))
    again = study_of(inputs, mended.source.moves)
    assert again.guides["t1"].grid.matches(mended.guides["t1"].grid)
    np.testing.assert_array_equal(again.channels["pet"].pilot(), mended.channels["pet"].pilot())


def test_a_registration_wins_and_is_not_searched_for_twice(path, monkeypatch):
    pytest.importorskip("SimpleITK")
    overrides = T1_OFF | {"channels.t2.register_to": "t1"}
    study = load(path.with_name("mr.toml"), overrides)
    assert outcomes(study)["guides.t1"] == outcomes(study)["channels.t2"] == "off"
    monkeypatch.setattr(correcting, "register", None)
    inputs = read_inputs(parse_study(path.with_name("mr.toml"), overrides=overrides))
    again = study_of(inputs, study.source.moves)
    assert again.source.registrations == study.source.registrations
    assert again.channels["t2"].grid.matches(study.channels["t2"].grid)


@pytest.mark.parametrize(
    ("image", "placed", "outcome", "words"),
    [
        ("t1_off.nii", "guides.t1", "off", "stays as the study file has it"),
        ("t1_off.nii", "channels.pet", "off", "stays as the study file has it"),
        ("far.nii", None, "far", "give it register_to"),
        ("other.nii", None, "unsure", "nothing was moved for guides.t1"),
        ("other.nii", "guides.t1", "placed", None),
        ("slice.nii", None, "thin", None),
    ],
)
def test_what_must_not_move_stays(path, image, placed, outcome, words):
    confirmed = {f"{placed}.offset_mm": [0, 0, 0]} if placed else {}
    study = load(path, {"guides.t1.image": image} | confirmed)
    assert outcomes(study)["guides.t1"] == outcome
    np.testing.assert_array_equal(study.guides["t1"].grid.affine, as_read(path, image).affine)
    assert [words in each for each in study.source.warnings] == [True] * bool(words)


def test_a_mu_map_that_an_additive_term_rests_on_stays(path):
    term = {"channels.pet.background": None, "channels.pet.additive_term": "background.hs"}
    study = load(path, MU_OFF | term)
    assert outcomes(study)["channels.pet.mu_map"] in ("off", "placed")
    assert not study.source.moves


def test_the_first_edition_moves_nothing(path, mended):
    study = with_defaults(mended, 1)
    assert study.guides["t1"].grid.matches(as_read(path, "t1_off.nii"))
    assert not study.source.moves
    assert study.source.alignment is None


def test_a_study_that_was_changed_in_python_states_no_alignment(still):
    study = replace(still, guides={"t1": moved(still.guides["t1"], OFF)})
    result = petmr.reconstruct(study, "none")
    assert result.guides["t1"].grid.matches(study.guides["t1"].grid)
    assert result.record["alignment"] is None


def test_the_record_and_the_report_state_it(path, cli, tmp_path):
    outcome = cli("recon", path, "-o", tmp_path, *QUICK, "--set", "guides.t1.image=t1_off.nii")
    assert "was moved" in outcome.err
    item = json.loads((tmp_path / "run.json").read_text())["alignment"]["items"]["guides.t1"]
    assert item["mm"] == pytest.approx(error_mm(OFF), abs=0.5)
    assert item["degrees"] == pytest.approx(3, abs=0.5)
    assert f"<td>{item['mm']:.1f} ± " in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_key_that_turns_it_off_is_repeated_and_resumed(path, cli, tmp_path):
    run = ("recon", path, "-o", tmp_path, *QUICK, "--set", "guides.t1.image=t1_off.nii")
    assert cli(*run, "--set", "align=false").status == 0
    again = petmr.load_study(tmp_path / "run.json")
    assert again.guides["t1"].grid.matches(as_read(path, "t1_off.nii"))
    assert "already finished" in cli(*run, "--set", "align=false", "--resume").out
    assert "had false for align, and this one has true" in cli(*run, "--resume").err


def test_thinning_keeps_it_off(path, tmp_path):
    copy = shutil.copytree(path.parent, tmp_path / "whole") / "study.toml"
    copy.write_text(f"align = false\n{STUDY}")
    assert not parse_study(petmr.simulate(tmp_path / "thin", {"thin": copy})).source.align


def test_echoes_move_as_one(path):
    file = parse_study(path.with_name("mr.toml"))
    twice = {**file.channels, "echo": replace(file.channels["t2"], where="channels.echo")}
    source = replace(file.source, echoes={"t2": "t2", "echo": "t2"})
    with pytest.warns(petmr.PetmrWarning, match="channels.t2 lay"):
        study = study_of(read_inputs(replace(file, channels=twice, source=source)))
    np.testing.assert_array_equal(*(study.channels[name].grid.affine for name in ("t2", "echo")))
    assert error_mm(study.source.moves["channels.echo"] @ OFF) < 0.5


def test_a_misalignment_that_was_simulated_on_purpose_stays(tmp_path):
    small = {"dimensions": 2, "voxel_mm": 4, "channels": ["pet"]}
    assert not parse_study(petmr.simulate(tmp_path, small | {"shift_mm": [3, 0, 0]})).source.align
