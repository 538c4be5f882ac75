import csv
from dataclasses import replace

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

import petmr_plugins as petmr
from petmr_plugins.base.tables import write_csv
from petmr_plugins.workflows.contest.scores import Truth, load_truths

QUICK = ["--set", "solver.iterations=2"]


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_scores_of_a_known_error():
    values = np.random.default_rng(0).uniform(1, 2, (1, 20, 20)).astype(np.float32)
    left = np.indices(values.shape)[2] < 10
    grid = petmr.Grid.centred(values.shape, 1)
    truth = Truth(petmr.Image(values, grid), {"grey": left, "white": ~left})
    scores = truth.scores(1.1 * values)
    assert [scores[key] for key in ("nrmse", "ser_db", "bias_grey")] == pytest.approx(
        [0.1, 20, 0.1], rel=1e-5
    )
    assert scores["psnr_db"] == pytest.approx(
        peak_signal_noise_ratio(values, 1.1 * values, data_range=values.max())
    )
    assert scores["ssim"] == pytest.approx((2.2 / 2.21) ** 2, abs=1e-3), "luminance times contrast"
    turned = petmr.Image(7j * values, grid)
    assert np.allclose(truth.comparable(turned, "mr"), values)
    assert np.allclose(truth.comparable(turned, "pet"), 7 * values)


def test_a_truth_that_other_software_wrote_gives_its_regions(test_data):
    truth = load_truths(test_data / "brain_study" / "study.toml", ["pet"])["pet"]
    means = {name: truth.image.array[region].mean() for name, region in truth.regions.items()}
    assert means["pet_lesion"] > means["grey"] > 2 * means["white"]
    volume = truth.regions["t1_lesion"].sum() * np.prod(truth.image.grid.voxel_size_mm)
    assert volume == pytest.approx(4 / 3 * np.pi * 5.6**3, rel=0.2)


def test_text_cannot_run_as_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+a", "-a", "@a", "\t=a", " =a", "\r=a"]
    write_csv([{"=key": text, "n": -0.5, "other": "a;=1"} for text in texts], tmp_path / "a.csv")
    assert rows_of(tmp_path / "a.csv") == [
        {"'=key": f"'{t}", "n": "-0.5", "other": "a;=1"} for t in texts
    ]


def test_compare_scores_what_recon_would_give(cli, study_file, truth, tmp_path):
    for name, image in truth.items():
        petmr.write(image, study_file.parent / "truth" / f"{name}.nii.gz")
    out, settings = (
        tmp_path / "out",
        ["--set", "prior.strength=2", "--set", "tv:prior.strength=3", *QUICK],
    )
    status, text, _ = cli(
        "compare", study_file, "--priors", "none,tv,quadratic", "-o", out, *settings
    )
    rows = {(row["channel"], row["prior"]): row for row in rows_of(out / "scores.csv")}
    assert (status, len(rows)) == (0, 6)
    for prior, strength in (("tv", 3), ("quadratic", 2)):
        study = petmr.load_study(
            study_file,
            channels=["pet"] if prior == "quadratic" else None,
            overrides={"solver.iterations": 2},
        )
        image = petmr.reconstruct(study, petmr.get_prior(prior, {"strength": strength}))[
            "pet"
        ].array
        body = truth["pet"].array > truth["pet"].intensity / 10
        nrmse = np.linalg.norm((image - truth["pet"].array)[body]) / np.linalg.norm(
            truth["pet"].array[body]
        )
        assert float(rows["pet", prior]["nrmse"]) == pytest.approx(nrmse, rel=1e-4)
        assert f"{nrmse:.4f}" in text
    assert (out / "report.html").read_text().count("<img") == 3
    assert (out / "tv" / "run.json").exists()


def test_putting_a_misaligned_channel_right_leaves_its_own_score(cli, tmp_path):
    settings = {"dimensions": 2, "voxel_mm": 5, "channels": ["pet"], "shift_mm": [8, 0, 0]}
    study, scores = petmr.simulate(tmp_path / "study", settings), []
    matrix = "[[0,-1,0,3],[1,0,0,0],[0,0,1,0],[0,0,0,1]]"
    moves = [
        "--set",
        "channels.pet.offset_mm=[-8,0,0]",
        "--set",
        f"channels.pet.transform={matrix}",
    ]
    for name, options in (("a", []), ("b", moves)):
        assert (
            cli("compare", study, "--priors", "none", "-o", tmp_path / name, *options).status == 0
        )
        scores.append(float(rows_of(tmp_path / name / "scores.csv")[0]["nrmse"]))
    assert scores[1] == pytest.approx(scores[0], rel=1e-3)


def test_scaling_pet_to_a_truth_in_another_unit_is_told(cli, study_file, truth, tmp_path):
    petmr.write(replace(truth["pet"], unit="Bq/mL"), study_file.parent / "truth" / "pet.nii.gz")
    cli("compare", study_file, "--priors", "none", "-o", tmp_path / "out", *QUICK)
    assert "hides its overall bias" in (tmp_path / "out" / "report.html").read_text()


def test_without_a_truth_it_shows_the_images_and_the_fit(cli, study_file, tmp_path):
    assert (
        cli("compare", study_file, "--priors", "none", "-o", tmp_path / "out", *QUICK).status == 0
    )
    pet, _ = rows_of(tmp_path / "out" / "scores.csv")
    assert list(pet) == ["channel", "prior", "deviance", "seconds"]
    assert 0.8 < float(pet["deviance"]) < 3
    assert "There is no truth" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--priors none,tvv", "Did you mean 'tv'?"),
        ("--priors none,tv --set prior.strenght=2", "Did you mean 'prior.strength'?"),
        ("--priors none --set prior.strength=2", "no setting of these priors"),
        ("--priors none --set tv:prior.strength=2", "a prior that does not run"),
        ("--priors none,tv --set tv:channels.pet.psf_fwhm_mm=2", "share one study"),
        ("--priors tv,rdp --set solver.name=admm", "Solvers that do"),
    ],
)
def test_mistakes_are_refused_before_any_work(cli, study_file, tmp_path, options, words):
    status, _, err = cli("compare", study_file, "-o", tmp_path / "out", *options.split())
    assert (status, words in err, (tmp_path / "out").exists()) == (2, True, False), err
