"""The shipped weights."""

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.contest.scores import load_truths, score_result
from petmr_vae.prior import Vae
from tests.checks import relative_error
from tests.phantoms import rods

pytest.importorskip("torch")

BRIEF = petmr.get_solver("latent", {"iterations": 8})


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """A slice of the built-in phantom, which the network has not seen."""
    settings = {"dimensions": 2, "acceleration": {"t1": 2}, "snr": 25}
    path = petmr.simulate(tmp_path_factory.mktemp("head"), settings)
    return petmr.load_study(path), load_truths(path, ["pet", "t1", "t2"])


def scores(head, result):
    return score_result(result, head[1])


@pytest.fixture(scope="module")
def separate(head):
    return scores(head, petmr.reconstruct(head[0], "none"))


@pytest.fixture(scope="module")
def joint(head):
    return petmr.reconstruct(head[0], "vae")


def test_it_improves_the_pair_and_keeps_the_lesions(head, separate, joint):
    found = scores(head, joint)
    assert found["t2"]["nrmse"] < 1.03 * separate["t2"]["nrmse"], "finer than the decoder draws"
    for name in ("pet", "t1"):
        assert found[name]["nrmse"] < 0.92 * separate[name]["nrmse"]
        assert relative_error(joint.generated[name].array, joint[name].array) < 0.15
        assert abs(found[name][f"bias_{name}_lesion"]) < abs(separate[name][f"bias_{name}_lesion"])


def test_a_fixed_guide_helps_pet_and_self_turns_that_off(head, separate):
    pet = {"pet": head[0].channels["pet"]}
    guided = petmr.Study(pet, {"anatomy": head[1]["t1"].image})
    with_guide, alone, ignoring = (
        petmr.reconstruct(study, prior, BRIEF)
        for study, prior in (
            (guided, Vae()),
            (petmr.Study(pet), Vae()),
            (guided, Vae(guided_by="self")),
        )
    )
    assert np.array_equal(alone["pet"].array, ignoring["pet"].array)
    errors = [scores(head, each)["pet"]["nrmse"] for each in (with_guide, alone)]
    assert errors[0] < 0.98 * errors[1]
    assert errors[1] < 1.03 * separate["pet"]["nrmse"]


def test_a_second_pet_channel_is_guided_as_the_first_is(head):
    pet, t1 = (head[0].channels[name] for name in ("pet", "t1"))
    result = petmr.reconstruct(petmr.Study({"pet": pet, "late": pet, "t1": t1}), "vae", BRIEF)
    assert relative_error(result["late"].array, result["pet"].array) < 0.12


def test_a_lesion_far_hotter_than_any_in_training_is_kept(head):
    pet, truth = head[0].channels["pet"], head[1]["pet"]
    spot = truth.regions["pet_lesion"]
    activity = np.where(spot, 20 * truth.image.intensity, truth.image.array)
    counts = np.random.default_rng(0).poisson(pet.operator(activity) + pet.noise.background)
    study = petmr.Study({"pet": petmr.Channel(pet.grid, pet.operator, counts, pet.noise)})
    found, plain = (petmr.reconstruct(study, p)["pet"].array[spot].mean() for p in ("vae", "none"))
    assert plain < found < activity[spot].mean()


def test_radial_data_gives_the_same_image_through_pynufft(head, joint):
    kspace = petmr.read(head[0].source.path.with_name("t2.h5"))
    result = petmr.reconstruct(
        petmr.Study({"t2": petmr.mr_channel(kspace, backend="pynufft")}), "vae"
    )
    assert relative_error(result["t2"].array, joint["t2"].array) < 0.02


def seen_directly(array, grid, noise):
    ones = petmr.Diagonal(np.ones(grid.shape))
    rng = np.random.default_rng(0)
    data = rng.poisson(array) if noise is None else rng.normal(array, noise)
    return petmr.Channel(grid, ones, data, petmr.Gaussian(noise) if noise else petmr.Poisson())


@pytest.mark.parametrize(
    "solver",
    [{"iterations": 60}, {"iterations": 40, "constraint": "hard", "code_steps": 1}],
    ids=["soft", "hard"],
)
def test_long_runs_stay_with_the_data_also_for_negative_mr(solver):
    grid = petmr.Grid.centred((1, 40, 40), (3, 2, 2))
    pet, mr = (rods(grid, *values).array for values in ((20, 60, 5), (-1, -0.5, -1.6)))
    study = petmr.Study({"pet": seen_directly(pet, grid, None), "mr": seen_directly(mr, grid, 0.1)})
    solver = petmr.get_solver("latent", solver | {"residual": 0})
    result = petmr.reconstruct(study, Vae(views=1), solver)
    for name, wanted in (("pet", pet), ("mr", mr)):
        assert relative_error(result[name].array, wanted) < 0.2
        assert relative_error(result.generated[name].array, wanted) < 0.25


def test_a_pet_slice_between_two_mr_slices_is_still_seen():
    thin, thick = petmr.Grid.centred((1, 40, 40), 2), petmr.Grid.centred((4, 40, 40), (6, 2, 2))
    pet, thick = rods(thin, 20, 60, 20).array, thick.shifted((0, 0, 3))
    mr = seen_directly(rods(thick, 1, 1, 1).array, thick, 0.05)
    study = petmr.Study({"pet": seen_directly(pet, thin, None), "mr": mr})
    assert relative_error(petmr.reconstruct(study, "vae", BRIEF).generated["pet"].array, pet) < 0.2


def test_a_partner_for_an_mr_channel_is_refused(head):
    with pytest.raises(petmr.InputError, match="PET channels alone"):
        petmr.reconstruct(head[0], Vae(guided_by={"t2": "t1"}))


def test_more_than_one_partner_is_refused(head):
    with pytest.raises(petmr.InputError, match=r"one MR image\. Name one of: t1, t2, self"):
        petmr.reconstruct(head[0], Vae(guided_by="all"))


def test_the_weights_are_small_and_their_card_is_beside_them():
    assert Vae.shipped.stat().st_size < 10e6
    assert Vae().stored().card["command"] in Vae.shipped.with_suffix(".md").read_text("utf-8")
