import json
import math
from dataclasses import replace
from typing import Annotated

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

import petmr_plugins as petmr
from petmr_plugins.running.tuning.search import lowest, next_trial
from petmr_plugins.running.tuning.splitting import split
from tests.checks import assert_adjoint, random_array, relative_error


@given(st.floats(0.2, 12))
def test_five_trials_find_the_bottom_of_a_valley(best):
    scores = {}
    for _ in range(5):
        strength = next_trial(scores, 1)
        scores[strength] = math.log(strength / best) ** 2
    assert len(scores) == 5
    assert lowest(scores) == (pytest.approx(best), False)


def test_thinning_gives_two_independent_poisson_scans():
    grid, rng = petmr.Grid.centred((1, 200, 200), 2), np.random.default_rng(0)
    image, noise = np.full(grid.shape, 9.0), petmr.Poisson(3.0)
    whole = petmr.Channel(grid, petmr.Diagonal(np.ones(grid.shape)), rng.poisson(image + 3), noise)
    kept, held = split(whole, rng)
    assert np.array_equal(kept.data + held.data, whole.data)
    assert abs(np.corrcoef(kept.data.ravel(), held.data.ravel())[0, 1]) < 0.02
    for part in (kept, held):
        mean = np.mean(part.operator(image) + part.noise.background)
        assert [part.data.mean(), part.data.var()] == pytest.approx([mean, mean], 0.03)


@pytest.mark.parametrize("is_radial", [False, True])
def test_the_parts_of_k_space_add_up_and_keep_their_fast_normal_operator(study, is_radial):
    whole = study.channels["t1"]
    if is_radial:
        from petmr_plugins.workflows.simulation.trajectories import stack_of_stars

        shape = (3, 12, 12)
        operator = petmr.mr_encoding(stack_of_stars(shape, 7), random_array((2, *shape), complex))
        data = random_array(operator.output_shape, complex)
        whole = petmr.Channel(petmr.Grid.centred(shape, 2), operator, data, petmr.Gaussian(1))
    parts, image = split(whole, np.random.default_rng(0)), random_array(whole.grid.shape, complex)
    assert sum(part.misfit(image) for part in parts) == pytest.approx(whole.misfit(image), 1e-3)
    assert np.abs(parts[0].data).max() == np.abs(whole.data).max()
    for part in parts:
        assert_adjoint(part.operator, 1e-4)
        assert (
            relative_error(part.operator.gram(image), part.operator.H(part.operator(image))) < 2e-3
        )


class Misjudged(petmr.Prior):
    """A stranger's smoothing, with one strength for all channels and a default far too high."""

    strength: Annotated[float, Field(ge=0, le=100)] = 60

    def penalty(self, study, images, name):
        plain = petmr.get_prior("quadratic", {"strength": self.strength})
        return plain.penalty(study, images, name)


def test_it_mends_a_strangers_bad_default_and_stays_within_its_bounds(study, truth):
    pet = petmr.Study({"pet": study.channels["pet"]})
    automatic = petmr.reconstruct(pet, Misjudged(strength="auto"))
    usual = petmr.reconstruct(pet, Misjudged())
    errors = [relative_error(each["pet"].array, truth["pet"].array) for each in (automatic, usual)]
    assert errors[0] < 0.7 * errors[1]
    assert max(automatic.record["automatic_strength"]["curves"]["*"]["tried"]) == 60


@pytest.mark.filterwarnings("ignore:the best trial strength")
def test_the_choice_is_recorded_drawn_and_repeatable(cli, study_file, study, tmp_path):
    settings = ["--set", "prior.strength=2", "--set", "prior.strength.t1=Auto"]
    settings += ["--set", "solver.iterations=4", "--prior", "quadratic"]
    assert cli("recon", study_file, "-o", tmp_path / "out", *settings).status == 0
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    ((name, curve),) = record["automatic_strength"]["curves"].items()
    assert record["settings"]["prior"]["strength"] == {"pet": 2, name: curve["chosen"]}
    assert "Automatic strength" in (tmp_path / "out" / "report.html").read_text()
    prior = petmr.get_prior("quadratic", {"strength": record["settings"]["prior"]["strength"]})
    again = petmr.reconstruct(study, prior, petmr.get_solver("reweighted", {"iterations": 4}))
    written = petmr.resample(petmr.read(tmp_path / "out" / "t1.nii.gz"), again["t1"].grid)
    assert relative_error(written.array, np.abs(again["t1"].array)) < 1e-4


def test_a_best_strength_at_an_end_is_a_warning(study):
    class Feeble(Misjudged):
        strength: float = 1e-5

    mr = petmr.Study({"t1": study.channels["t1"]})
    solver = petmr.get_solver("reweighted", {"iterations": 2})
    with pytest.warns(petmr.PetmrWarning, match="t1 was .*at an end of those tried"):
        petmr.reconstruct(mr, Feeble(strength="auto"), solver)


def test_data_that_is_no_counts_is_refused(study):
    pet = replace(study.channels["pet"], data=study.channels["pet"].data * 0.3)
    with pytest.raises(petmr.InputError, match=r"channel 'pet'.*not whole counts"):
        petmr.reconstruct(petmr.Study({"pet": pet}), petmr.get_prior("tv", {"strength": "auto"}))


def test_a_prior_without_a_strength_refuses_it():
    with pytest.raises(petmr.InputError, match="strength is not a known setting"):
        petmr.get_prior("none", {"strength": "auto"})


def test_a_prior_that_wants_more_than_it_allows_gets_its_default_without_a_warning(study):
    class Capped(petmr.Prior):
        strength: Annotated[float, Field(ge=0, le=1)] = 1

        def penalty(self, study, images, name):
            weak = petmr.get_prior("quadratic", {"strength": self.strength / 20})
            return weak.penalty(study, images, name)

    result = petmr.reconstruct(petmr.Study({"pet": study.channels["pet"]}), Capped(strength="auto"))
    assert result.record["settings"]["prior"]["strength"] == 1


def test_a_stack_of_mr_scans_holds_out_readouts_and_no_coil(study):
    t1 = study.channels["t1"]
    stack = petmr.Channel(t1.grid, petmr.Stack([t1.operator]), t1.data[None], t1.noise)
    found, wanted = (split(each, np.random.default_rng(0))[1] for each in (stack, t1))
    assert np.array_equal(found.data[0], wanted.data)
    assert np.array_equal(found.operator(t1.pilot())[0], wanted.operator(t1.pilot()))
