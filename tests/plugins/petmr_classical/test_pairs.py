"""Every prior with every solver."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.lookup import solvers_for
from petmr_plugins.plugins.registry import registry
from tests.checks import Matrix, relative_error
from tests.phantoms import dense_gaussian_channel, dense_poisson_channel

PRIORS, SOLVERS = (
    [entry.name for entry, _ in registry().classes(kind) if entry.package == "petmr-plugins"]
    for kind in ("prior", "solver")
)
FITTING = {name: solvers_for(type(petmr.get_prior(name))) for name in PRIORS}
CONVEX = ("quadratic", "bowsher", "tv", "joint-tv", "tgv", "pls", "rdp")


class Views(Matrix):
    """A matrix whose rows are views."""

    views = property(lambda self: len(self.matrix))
    default_subsets = 1

    def subset(self, views):
        return Views(self.matrix[views], self.input_shape)


def small_study(factor=1.0):
    """Two channels whose grids differ, and a fixed guide. `factor` changes the images' unit."""
    (pet, projections), (mr, _) = (
        dense_poisson_channel((2, 3, 3)),
        dense_gaussian_channel((1, 4, 4)),
    )
    channels = {
        "pet": petmr.Channel(
            pet.grid, Views(projections / factor, pet.grid.shape), pet.data, pet.noise
        ),
        "mr": petmr.Channel(
            mr.grid, mr.operator, factor * mr.data, petmr.Gaussian(factor * mr.noise.std)
        ),
    }
    grid = petmr.Grid.centred((4, 6, 6), (3, 2, 1))
    return petmr.Study(
        channels, {"anatomy": petmr.Image(np.random.default_rng(0).random(grid.shape), grid)}
    )


@pytest.mark.filterwarnings("ignore:.*(is unlike the data|network was trained with)")
@pytest.mark.parametrize(("prior", "solver"), list(product(PRIORS, SOLVERS)))
def test_a_pair_works_in_any_unit_or_is_refused_with_those_that_fit(prior, solver):
    configured = petmr.get_solver(solver, {"iterations": 2})
    if solver not in FITTING[prior]:
        with pytest.raises(petmr.InputError, match=f"Solvers that do: {', '.join(FITTING[prior])}"):
            petmr.reconstruct(small_study(), prior, configured)
        return
    if prior == "prefiltered":
        with pytest.raises(petmr.InputError, match=r"needs one uniform coil.*Use prior 'support'"):
            petmr.reconstruct(small_study(), prior, configured)
        return
    plain, scaled = (
        petmr.reconstruct(small_study(factor), prior, configured) for factor in (1, 2**-30)
    )
    for name, image in plain.items():
        assert relative_error(scaled[name].array * 2**30, image.array) < 2e-3
    assert plain["pet"].array.min() >= 0


@cache
def minimiser(prior, solver):
    settings = {"iterations": 2000, "tolerance": 2e-6} | (
        {"subsets": 4} if solver == "svrg" else {}
    )
    chosen = {"strength": 1 if prior == "quadratic" else 0.3}
    chosen |= {"coupling": "nuclear"} if prior == "tgv" else {}
    return petmr.reconstruct(
        small_study(), petmr.get_prior(prior, chosen), petmr.get_solver(solver, settings)
    )


@pytest.mark.parametrize(("prior", "solver"), [(p, s) for p in CONVEX for s in FITTING[p][1:]])
def test_all_solvers_that_fit_reach_one_minimiser(prior, solver):
    first, other = minimiser(prior, FITTING[prior][0]), minimiser(prior, solver)
    for name, channel in small_study().channels.items():
        assert relative_error(other[name].array, first[name].array) < 2e-3
        assert relative_error(channel.pilot(), first[name].array) > 0.02, "they did not start there"


@pytest.mark.parametrize("prior", ["tv", "joint-tv", "tgv", "pls", "rdp", "bowsher"])
def test_the_defaults_beat_no_prior_on_a_scanned_phantom(study, truth, unregularised, prior):
    result = petmr.reconstruct(study, prior)
    for name, image in result.items():
        assert relative_error(np.abs(image.array), truth[name].array) < unregularised[name]


def test_rdp_beats_no_prior_in_one_slice_too(tmp_path):
    settings = {"dimensions": 2, "channels": ["pet"], "voxel_mm": 3, "counts": 3e5}
    study = petmr.load_study(petmr.simulate(tmp_path, settings))
    truth = petmr.read(tmp_path / "truth" / "pet.nii.gz").array
    with_rdp, without = (petmr.reconstruct(study, prior)["pet"].array for prior in ("rdp", "none"))
    assert relative_error(with_rdp, truth) < relative_error(without, truth)


@pytest.fixture(scope="module")
def unregularised(study, truth):
    return {
        n: relative_error(np.abs(x.array), truth[n].array)
        for n, x in petmr.reconstruct(study, "none").items()
    }


def test_level_sets_refuse_several_guides():
    with pytest.raises(petmr.InputError, match="Name one of: pet, mr, anatomy"):
        petmr.reconstruct(small_study(), petmr.get_prior("pls", {"guided_by": "all"}))


def test_a_fault_inside_lbfgsb_reaches_the_caller():
    class Broken(petmr.Prior):
        def value(self, study, images):
            return 0.0

        def gradient(self, study, images):
            raise ZeroDivisionError

    with pytest.raises(petmr.PetmrError, match="'Broken' failed with ZeroDivisionError"):
        petmr.reconstruct(small_study(), Broken(), "lbfgsb")
