"""The four models with small, untrained layers, and the way from a study to their planes."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petmr_plugins as petmr
from petmr_vae import canvas
from petmr_vae.model import VaeModel
from petmr_vae.prior import Vae
from tests.checks import random_array, relative_error
from tests.phantoms import rods

torch = pytest.importorskip("torch")

from petmr_vae.networks.drawing import Drawing, Member, _View  # noqa: E402

KINDS = ("mono", "joint", "poe", "mmjsd")
SMALL = {"width": 8, "blocks": 1, "latent": 3}


def network(**settings):
    torch.manual_seed(0)
    return VaeModel(**SMALL | settings).build().requires_grad_(False)


def posterior(net, planes, absent=()):
    noise = torch.full_like(planes, 0.1)
    noise[:, list(absent)] = torch.inf
    return net.encode(planes, noise)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_models_of_both_modalities_carry_mr_into_pet(kind):
    net, planes = network(kind=kind), torch.rand(1, 2, 16, 20)
    changed = planes * torch.tensor([1, 2])[:, None, None]
    before, after = (net.decode(posterior(net, each).mean) for each in (planes, changed))
    assert before.shape == planes.shape
    assert torch.equal(before[:, 0], after[:, 0]) == (kind == "mono")
    assert torch.equal(*(posterior(net, each, [1]).mean for each in (planes, changed)))


@pytest.mark.parametrize(("kind", "prior_precision"), [("poe", 1), ("mmjsd", 0)])
def test_the_precisions_of_the_experts_add(kind, prior_precision):
    net, planes = network(kind=kind), torch.rand(2, 2, 8, 8)
    both, pet, mr = (posterior(net, planes, a).log_variance.neg().exp() for a in ([], [1], [0]))
    assert relative_error(both.numpy(), (pet + mr - prior_precision).numpy()) < 1e-5


@given(st.tuples(*[st.integers(1, 9)] * 3), st.integers(0, 2), st.integers(0, 3))
def test_a_view_gives_back_the_volume_that_it_was_cut_from(shape, axis, turns):
    volume, view = torch.rand(2, *shape), _View(axis, turns)
    planes = torch.cat(list(view.planes(volume)))
    assert not any(size % 4 for size in planes.shape[2:])
    assert torch.equal(view.volume(planes, shape), volume)


def test_a_drawing_reaches_an_oblique_grid_as_resample_does(monkeypatch):
    grid = petmr.Grid.centred((12, 16, 20), (2, 1.5, 1.5), (5, 0, -3), "SRP")
    turn = [[0.8, -0.6, 0, 3], [0.6, 0.8, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    other, net = petmr.Grid.centred((9, 21, 17), 1.6).moved(turn), network()
    volume = random_array(grid.shape)
    monkeypatch.setattr(net, "decode", lambda code: code)
    drawing = Drawing(net, grid, {"pet": Member(0, other), "mr": Member(1, grid)}, 1)
    drawn = drawing.decode([torch.tensor(np.stack([volume, -volume], axis=1))])
    wanted = petmr.resample(petmr.Image(volume, grid), other).array
    assert relative_error(drawn["pet"].numpy(), wanted) < 1e-4
    assert relative_error(drawn["mr"].numpy(), -volume) < 1e-4


def test_the_canvas_holds_the_body_on_the_voxels_of_its_grid():
    grid = petmr.Grid.centred((10, 60, 60), (3, 2, 2), (1, 2, 3), "SRP")
    body = grid.positions([(2, 20, 20), (30, 40, 25)])
    found = canvas.around(body, grid)
    assert found.shape == (31, 27, 12)
    assert np.allclose(grid.indices(found.positions((0, 0, 0))), (0, 17, 17))


def test_a_slice_shares_a_canvas_with_the_same_slice_alone():
    volume = petmr.Grid.centred((10, 30, 30), 2)
    grids = (volume, volume.slice(2), volume.slice(3))
    assert np.array_equal([[canvas.can_hold(a, b) for b in grids] for a in grids], np.eye(3))


def test_thick_mr_slices_are_split_for_pet():
    mr, pet = (petmr.Grid.centred((9, 9, 9), mm) for mm in ((6, 1.5, 1.5), 2))
    assert np.allclose(canvas.voxels_for(mr, pet), (2, 1.5, 1.5))


def test_a_global_code_refuses_a_body_wider_than_its_field():
    with pytest.raises(petmr.InputError, match=r"400 mm wide.*spatial code"):
        canvas.field(np.array([(0, 0, 0), (400, 90, 0)]), petmr.Grid.centred((1, 9, 9), 50))


@pytest.mark.parametrize("code", ["spatial", "global"])
def test_the_generators_gradient_matches_finite_differences(study, code, monkeypatch):
    monkeypatch.setattr(Vae, "network", lambda self: network(code=code))
    generator = Vae().generator(study)
    images = {name: channel.pilot() for name, channel in study.channels.items()}
    weights = {name: (1 + len(name)) / c.intensity**2 for name, c in study.channels.items()}
    generator.rescale(images)
    first = 3 * random_array(generator.encode(images, weights).shape)

    def value(z):
        errors = {name: x - images[name] for name, x in generator.decode(z).items()}
        return sum(
            weights[name] * np.sum(np.abs(e) ** 2, dtype=float) for name, e in errors.items()
        )

    slope = generator.gradient(first, images, weights)
    step = 0.05 * slope / np.abs(slope).max()
    assert (value(first + step) - value(first - step)) / 4 == pytest.approx(slope @ step, 0.03)


@pytest.mark.parametrize(("kind", "leaks"), [("mono", False), ("joint", True)])
def test_isolation_costs_only_a_model_that_can_leak(kind, leaks):
    grid = petmr.Grid.centred((1, 70, 70), 1.5)
    image, ones = rods(grid, 1, 2, 0.5).array, petmr.Diagonal(np.ones(grid.shape))
    noises = {"pet": petmr.Poisson(), "mr": petmr.Gaussian(1)}
    study = petmr.Study({name: petmr.Channel(grid, ones, image, n) for name, n in noises.items()})
    example, losses = petmr.Example(study, dict.fromkeys(noises, image)), []
    for isolation in (1e-3, 1e4):
        net = network(kind=kind, isolation=isolation)
        losses += net.model.errors(net, example, np.random.default_rng(1)).values()
    assert (losses[1] > losses[0] * (1 + 1e-6)) == leaks


@pytest.fixture(scope="module")
def subjects(tmp_path_factory):
    """Two folders with a truth and no recipe, which therefore count as two people."""
    folders = [tmp_path_factory.mktemp("subject") for _ in range(2)]
    for seed, folder in enumerate(folders):
        settings = {"dimensions": 2, "channels": ["pet", "t1"], "voxel_mm": 4, "coils": 1}
        petmr.simulate(folder, settings | {"acceleration": 1, "seed": seed})
        (folder / "simulation.json").unlink()
    return folders


@pytest.mark.parametrize(
    ("kind", "preset"), [("joint", None), ("poe", None), ("mono", None), ("mmjsd", "paper")]
)
def test_each_model_learns_and_reconstructs_under_both_constraints(
    subjects, kind, preset, tmp_path
):
    settings = {f"model.{key}": value for key, value in SMALL.items()} | {"model.kind": kind}
    settings["model.isolation"] = float(kind == "joint")
    settings |= {"epochs": 1, "draws": 4, "learning_rate": 0.02} | (
        {"preset": preset} if preset else {}
    )
    prior = Vae(weights=petmr.train("vae", subjects, tmp_path, settings))
    card = prior.stored().card
    first, *_, last = (row["validation"]["negative_elbo"] for row in card["history"])
    assert last < first
    assert "snr" not in json.dumps(card["ranges"])
    study = petmr.load_study(subjects[0] / "study.toml")
    soft, hard = (
        petmr.reconstruct(
            study, prior, petmr.get_solver("latent", {"constraint": each, "iterations": 4})
        )
        for each in ("soft", "hard")
    )
    assert soft.history[-1].misfit["t1"] < hard.history[-1].misfit["t1"]
