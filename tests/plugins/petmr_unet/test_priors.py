"""The shipped weights."""

import json
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
import petmr_unet
from petmr_plugins.workflows.contest.scores import load_truths, score_result
from tests.checks import relative_error

pytest.importorskip("torch")

PRIORS = ("fbsem-net", "joint-unet", "unet-denoiser")


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """A slice of the built-in phantom, which no network has seen."""
    settings = {"dimensions": 2, "channels": ["pet", "t1"], "acceleration": 2, "snr": 25}
    path = petmr.simulate(tmp_path_factory.mktemp("head"), settings)
    return petmr.load_study(path), load_truths(path, ["pet", "t1"])


def errors(head, prior, solver=None, **settings):
    study, truths = head
    scores = score_result(
        petmr.reconstruct(study, petmr.get_prior(prior, settings), solver), truths
    )
    return {name: each["nrmse"] for name, each in scores.items()}


@pytest.fixture(scope="module")
def separate(head):
    return errors(head, "none")


@pytest.mark.parametrize("prior", ["fbsem-net", "unet-denoiser"])
def test_a_guide_improves_pet_and_mr_is_left_to_cg_sense(head, separate, prior):
    guided, alone = errors(head, prior), errors(head, prior, guided=False)
    assert guided["pet"] < 0.85 * separate["pet"]
    assert guided["pet"] < alone["pet"] < 1.03 * separate["pet"]
    assert guided["t1"] == separate["t1"]


def test_the_joint_network_improves_both_and_also_runs_on_one(head, separate):
    joint = errors(head, "joint-unet")
    assert all(joint[name] < 0.9 * separate[name] for name in joint)
    alone = petmr.Study({"t1": head[0].channels["t1"]}), head[1]
    assert errors(alone, "joint-unet")["t1"] < separate["t1"]


def test_the_denoiser_is_a_plug_and_play_prior(head, separate):
    found = errors(head, "unet-denoiser", petmr.get_solver("splitting", {"iterations": 10}))
    assert found["pet"] < separate["pet"]
    assert found["t1"] == pytest.approx(separate["t1"], 0.1)


@pytest.mark.parametrize("prior", PRIORS)
def test_input_outside_the_cards_ranges_warns_and_reaches_the_record(
    cli, pristine_study_file, tmp_path, prior
):
    outcome = cli("recon", pristine_study_file, "--prior", prior, "-o", tmp_path)
    assert outcome.status == 0
    assert (
        f"channel 'pet' is unlike the data that '{prior}' learned from: voxel_mm 4" in outcome.err
    )
    record = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))
    assert any("is unlike the data" in note for note in record["warnings"])
    assert record["inputs"][-1]["path"].endswith(f"{prior}.safetensors")
    assert {"torch", "device"} <= {*record["versions"], *record["timings"]}
    assert record["settings"]["solver"]["iterations"] == len(record["history"])


def test_a_first_image_and_more_modules_are_honoured(head):
    study, longer = head[0], petmr.get_solver("unrolled", {"iterations": 6})
    usual = petmr.reconstruct(study, "fbsem-net")
    with pytest.warns(petmr.PetmrWarning, match="the network was trained with 3"):
        six = petmr.reconstruct(study, "fbsem-net", longer)
    resumed = petmr.reconstruct(study, "fbsem-net", initial=usual)
    assert (len(usual.history), len(six.history)) == (3, 6)
    assert relative_error(resumed["pet"].array, six["pet"].array) < 1e-4


def test_a_wrong_partner_or_study_is_refused(head):
    study = head[0]
    for prior, settings, message in (
        ("joint-unet", {"guided_by": "self"}, "of the other modality"),
        ("fbsem-net", {"guided_by": "all"}, "takes one guide, and guided_by gives channel 'pet'"),
    ):
        with pytest.raises(petmr.InputError, match=message):
            petmr.reconstruct(study, petmr.get_prior(prior, settings))
    with pytest.raises(petmr.InputError, match="no PET channel"):
        petmr.reconstruct(petmr.Study({"t1": study.channels["t1"]}), "fbsem-net")


def test_the_weights_are_small_and_each_card_is_that_of_its_file():
    folder = Path(petmr_unet.__file__).with_name("weights")
    assert sum(path.stat().st_size for path in folder.iterdir()) < 5e6
    for name in PRIORS:
        card = petmr.get_prior(name).stored().card
        text = (folder / f"{name}.md").read_text(encoding="utf-8")
        assert card["command"] in text
        assert f"{card['history'][-1]['validation']['pet']:.4g}" in text
        assert card["history"][-1]["seconds"] < 2 * 3600
        assert np.isin(
            [f"training_seg_{n}.nii.gz" for n in range(15, 20)],
            card["command"].split(),
            invert=True,
        ).all()


def test_another_methods_iterations_do_not_become_modules(study_file):
    study_file.write_text(study_file.read_text() + "[solver]\niterations = 12\n")
    study = petmr.load_study(study_file, channels=["pet"])
    with pytest.warns(petmr.PetmrWarning, match="is unlike"):
        assert len(petmr.reconstruct(study, "fbsem-net").history) == 3


@pytest.mark.parametrize(
    ("prior", "name", "modality"), [("fbsem-net", "pet", "pet"), ("joint-unet", "t1", "")]
)
def test_a_guide_of_a_channels_own_modality_is_passed_over(head, prior, name, modality):
    channels, truth = {name: head[0].channels[name]}, head[1][name].image
    guides = {"other": petmr.Image(truth.array, truth.grid, modality=modality)}
    alone, beside = (
        petmr.reconstruct(petmr.Study(channels, each), prior)[name].array for each in ({}, guides)
    )
    assert np.array_equal(alone, beside)


def test_a_small_lesion_survives_in_a_volume(tmp_path):
    path = petmr.simulate(tmp_path, {"channels": ["pet"], "slab_mm": 22, "lesions": 3})
    study, truths = petmr.load_study(path), load_truths(tmp_path / "study.toml", ["pet"])
    osem, *networks = (
        score_result(petmr.reconstruct(study, prior), truths)["pet"]["bias_pet_lesion"]
        for prior in ("none", *PRIORS)
    )
    assert min(networks) > osem - 0.05
