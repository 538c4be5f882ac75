import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
from tests import exports
from tests.stir_reference import petric as reference


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def folder():
    return reference.write_folder("span 3", Path("data/phantom"))


@pytest.fixture
def drafted(cli):
    def run():
        outcome = cli("init", "data", "--overwrite")
        assert outcome[::2] == (0, "")
        return tomllib.loads(Path("study.toml").read_text(encoding="utf-8")), outcome.out

    return run


@pytest.fixture
def refusal(cli):
    def run(*options):
        outcome = cli("init", "data", *options)
        assert (outcome.status, outcome.err.count("error:")) == (2, 1)
        assert not Path("study.toml").exists()
        return outcome.err

    return run


@pytest.mark.parametrize(
    ("name", "backend"),
    [("span 3", "native"), ("span 1", "single-ray"), ("time of flight", "single-ray")],
)
def test_the_drafted_study_reaches_stirs_optimum(cli, drafted, name, backend):
    reference.write_folder(name, Path("data"))
    assert drafted()[0]["channels"]["pet"]["backend"] == backend
    assert cli("recon", "study.toml", "-o", "out")[::2] == (0, "")
    options = {"stir_scale": True, "patient_position": reference.GEOMETRIES[name].patient_position}
    petmr.write(petmr.read("out/pet.nii.gz"), "pet.hv", options=options)
    ours, truth = petmr.read("pet.hv"), petmr.read("data/OSEM_image.hv")
    best = np.load(reference.ARRAYS)[f"{name}, optimum"]
    assert np.allclose(ours.grid.affine, truth.grid.affine, atol=1e-3)
    assert np.array_equal(ours.array.any(axis=0), best.any(axis=0))
    error = (ours.array - best) / best[truth.array == 0.5].mean()
    assert np.sqrt(np.mean(error[truth.array > 0] ** 2)) < 0.002  # a fifth of PETRIC's threshold
    assert abs(error[truth.array > 1].mean()) < 0.001


def test_it_says_what_it_chose_and_never_opens_the_reference(folder, drafted):
    (folder / "PETRIC").mkdir()
    (folder / "PETRIC" / "reference_image.hv").write_text("damaged")
    (folder / "penalisation_factor.txt").write_bytes(b"# tuned\r\n2.5e-03\r\n")
    tables, said = drafted()
    assert tables["prior"]["penalisation_factor"] == 0.0025
    assert tables["prior"]["stir_epsilon"] == pytest.approx(1.5e-3)
    assert "reference_image" not in str(tables)
    assert all(words in said for words in ("β = 0.0025: from", "11 times", "Left out"))
    (folder / "penalisation_factor.txt").unlink()
    tables, said = drafted()
    assert tables["prior"]["penalisation_factor"] == 1 / 700
    assert "PETRIC's default" in said


def test_an_mmrs_bed_does_not_move_the_image_from_stirs_place(drafted):
    geometry = petmr.SinogramGeometry.for_scanner(
        petmr.find_scanner("mMR"), span=11, max_ring_difference=5, view_mashing=42, bins=9
    )
    grid, at_bed = geometry.grid(), replace(geometry, offset_mm=(0, 0, 70))
    for name, level in (("prompts", 5), ("mult_factors", 1), ("additive_term", 1)):
        petmr.write(petmr.Sinogram(np.full(geometry.shape, level), at_bed), f"data/{name}.hs")
    for name in ("OSEM_image", "kappa"):
        petmr.write(petmr.Image(np.ones(grid.shape), grid), f"data/{name}.hv")
    drafted()
    study = petmr.load_study("study.toml")
    for each in (study.channels["pet"], study.guides["kappa"]):
        assert np.allclose(each.grid.affine, grid.affine, atol=1e-3)


def test_block_geometry_gets_the_challenges_own_projector(folder, drafted):
    header = folder / "prompts.hs"
    header.write_text(header.read_text().replace(":= Cylindrical", ":= BlocksOnCylindrical"))
    tables, said = drafted()
    assert tables["channels"]["pet"]["backend"] == "parallelproj"
    assert "It needs STIR" in said


@pytest.mark.parametrize("text", ["", "1/700", "0.1 0.2", "-1", "nan"])
def test_a_factor_that_is_no_number_is_refused(folder, refusal, text):
    (folder / "penalisation_factor.txt").write_text(text)
    assert "penalisation_factor.txt: must hold one number" in refusal()


def test_a_partial_or_ambiguous_folder_is_refused(folder, refusal):
    assert "Omit --scan" in refusal("--scan", "1")
    other = shutil.copytree(folder, "data/other")
    assert f"Name one of them:\n  {other}\n  {folder}" in refusal()
    shutil.rmtree(other)
    for name in ("kappa.hv", "prompts.hs"):
        (folder / name).unlink()
    assert "lacks prompts.hs, kappa.hv" in refusal()


@pytest.mark.parametrize(
    ("motion", "scale", "message"),
    [
        (np.eye(4) + np.eye(4, k=3), 1, "Make both on one grid"),
        (np.diag([-1, -1, 1, 1]), 1, "says that the patient lay FFP"),
        (np.eye(4), 0, "is empty"),
    ],
)
@pytest.mark.filterwarnings("ignore:kappa.hv is stored for")
def test_a_kappa_that_does_not_fit_is_refused(folder, refusal, motion, scale, message):
    kappa = petmr.read(path := folder / "kappa.hv")
    petmr.write(petmr.Image(scale * kappa.array, kappa.grid.moved(motion)), path, overwrite=True)
    assert message in (said := refusal())
    assert "kappa.hv" in said


def test_a_scanners_own_files_come_first(folder, drafted):
    exports.write_exam(Path("data"))
    tables, said = drafted()
    assert "prior" not in tables
    assert f"{folder} has files in PETRIC's layout too" in said


def test_a_guided_prior_is_told_that_kappa_is_no_anatomy(cli, folder, drafted):
    drafted()
    short = ("recon", "study.toml", "--set", "solver.iterations=1", "--overwrite", "-o", "out")
    assert cli(*short, "--prior", "none")[::2] == (0, "")
    assert cli(*short, "--prior", "bowsher").err.count("may take it for anatomy") == 1
