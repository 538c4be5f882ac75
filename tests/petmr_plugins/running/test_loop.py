import json

import numpy as np
import pytest

import petmr_plugins as petmr


class Halving(petmr.Solver):
    """Its images are 2, 1.5, 1.25, ..., until `fault` strikes in the third."""

    needs = petmr.Prior
    fault: str = ""

    def iterate(self, study, prior, start):
        images = {name: np.full(c.grid.shape, 3.0) for name, c in study.channels.items()}
        for iteration in range(1, 99):
            for image in images.values():
                image[...] = (image + 1) / 2  # in place, as a careless solver would
            if iteration == 3 and self.fault:
                images["t1"] = {"nan": images["t1"] * np.nan, "shape": images["t1"][0]}[self.fault]
            yield petmr.State(images, penalty=np.float32(7))


def test_history_observers_and_the_iteration_limit(study):
    seen = []
    result = petmr.reconstruct(
        study, "none", Halving(iterations=3), observers=[lambda *both: seen.append(both)]
    )
    assert [progress.iteration for progress in result.history] == [1, 2, 3]
    assert [state.images["pet"].max() for state, _ in seen] == [2, 1.5, 1.25]
    last = result.history[-1]
    assert last.change["pet"] == pytest.approx(0.2)
    assert last.misfit["pet"] == study.channels["pet"].misfit(result["pet"].array)
    assert last.objective == pytest.approx(sum(last.misfit.values()) + 7)
    assert (result["pet"].array.dtype, result["t1"].array.dtype) == (np.float32, np.complex64)
    assert json.loads(json.dumps(result.record))["settings"]["solver"]["name"] == "Halving"


def test_it_stops_at_the_tolerance(study):
    assert len(petmr.reconstruct(study, "none", Halving(tolerance=0.1)).history) == 5


@pytest.mark.parametrize(("fault", "words"), [("nan", "NaN"), ("shape", "40 × 42")])
def test_unsound_images_stop_the_run_and_name_the_plugin(study, fault, words):
    with pytest.raises(petmr.PetmrError, match=f"'Halving', at iteration 3, gave {words}.*'t1'"):
        petmr.reconstruct(study, "none", Halving(fault=fault))


def test_a_pair_that_does_not_fit_lists_the_solvers_that_do(study):
    with pytest.raises(petmr.InputError, match="Solvers that do: linearised, reweighted"):
        petmr.reconstruct(study, "quadratic", "separate")


def test_an_initial_image_on_another_grid_is_used(study, truth):
    solver = petmr.get_solver("separate", {"iterations": 1})
    fine = petmr.resample(truth["pet"], petmr.Grid.centred((20, 60, 60), 2))
    cold, warm = (petmr.reconstruct(study, "none", solver, initial=i) for i in ({}, {"pet": fine}))
    assert warm.history[0].misfit["pet"] < 0.95 * cold.history[0].misfit["pet"]


def test_a_plugin_observes_each_iteration_and_a_failing_one_is_dropped(study, install):
    seen = []

    def petmr_iteration(state, progress):
        seen.append(progress.iteration)
        if progress.iteration == 2:
            state.images["pet"][:] = 0

    install(petmr_iteration=petmr_iteration)
    with pytest.warns(petmr.PetmrWarning, match="observer of package guest failed.*read-only"):
        result = petmr.reconstruct(study, "none", Halving(iterations=4))
    assert seen == [1, 2]
    assert result["pet"].array.max() == 1.125
