from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special

import petmr_plugins as petmr
from tests.checks import Matrix, assert_gradient, relative_error
from tests.phantoms import dense_poisson_channel


def test_the_misfit_is_the_kullback_leibler_divergence():
    channel, matrix = dense_poisson_channel()
    x = np.linspace(5, 15, 24, dtype=np.float32).reshape(channel.grid.shape)
    expected = special.kl_div(channel.data, matrix @ x.ravel() + 3).sum()
    assert channel.misfit(x) == pytest.approx(expected, rel=1e-5)
    assert_gradient(channel.misfit, channel.gradient, x)


def test_one_update_without_a_penalty_is_mlem():
    channel, matrix = dense_poisson_channel()
    x = channel.blank().ravel()
    expected = x / matrix.sum(axis=0) * (matrix.T @ (channel.data / (matrix @ x + 3)))
    assert relative_error(channel.step(channel.blank()).ravel(), expected) < 1e-6


def test_map_em_reaches_the_constrained_minimum():
    channel, matrix = dense_poisson_channel()
    centre = np.linspace(-80, 30, 24)  # low enough to press some voxels against zero

    def objective(x):
        means = matrix @ x + 3
        value = special.kl_div(channel.data, means).sum() + 0.25 * np.sum((x - centre) ** 2)
        return value, matrix.T @ (1 - channel.data / means) + 0.5 * (x - centre)

    best = optimize.minimize(objective, np.ones(24), jac=True, bounds=[(0, None)] * 24, tol=1e-14)
    penalty = petmr.ProximityPenalty(centre.reshape(2, 3, 4).astype(np.float32), 0.5)
    assert best.x.min() == 0
    assert relative_error(channel.step(channel.blank(), penalty, 500).ravel(), best.x) < 1e-3


def test_subsets_speed_it_up_in_proportion(study):
    channel = study.channels["pet"]
    ordered = channel.step(channel.blank(), count=3, subsets=4)
    assert relative_error(ordered, channel.step(channel.blank(), count=12, subsets=1)) < 0.03


def test_unseen_voxels_and_unreachable_counts_do_no_harm():
    matrix = np.array([[1.0, 0], [2, 0], [0, 0]])
    grid = petmr.Grid.centred((1, 1, 2), 1)
    channel = petmr.Channel(grid, Matrix(matrix, grid.shape), np.array([3, 9, 5]), petmr.Poisson())
    *_, image = islice(channel.updates(np.ones(grid.shape)), 3)
    assert image.ravel() == pytest.approx([4, 0])
    assert np.isfinite(channel.misfit(image))


def test_too_many_subsets_are_refused(study):
    channel = study.channels["pet"]
    with pytest.raises(petmr.InputError, match="49 subsets are too many for 48 views"):
        channel.step(channel.blank(), subsets=49)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize("seen", [1e-18, 1e-3, 1])
def test_the_update_in_single_precision_equals_the_root_in_double(unit, seen):
    from petmr_plugins.kernels.em_update import de_pierro

    x, ratio, s, c, g = np.random.default_rng(0).uniform(0.1, 3, (5, 99))
    x, s, c, g = x * unit, s * seen / unit, 1e3 * c / unit**2, 100 * (g - 1.5) / unit
    a, b, e = c / 2, s + g / 2 - c * x / 2, x * ratio * s
    root = np.sqrt(b * b + 4 * a * e)
    expected = np.where(b > 0, 2 * e / (abs(b) + root), (root - b) / (2 * a))
    de_pierro(*np.float32([x, ratio * s, s, g, c]), 0.5, found := np.empty(99, "f4"), 0, 99)
    assert relative_error(found / unit, expected / unit) < 1e-6


@pytest.mark.parametrize(
    ("x", "back", "seen", "curvature", "expected"),
    [(1, 1e-39, 1e-39, 0, 1), (0, 1e-30, 1e-30, 1e10, 0), (0, 1e-18, 1e-30, 1e10, 0)],
)
def test_a_voxel_that_is_hardly_seen_stays_finite(x, back, seen, curvature, expected):
    from petmr_plugins.kernels.em_update import de_pierro

    arrays = np.float32([[x], [back], [seen], [0], [curvature]]).repeat(40, axis=1)
    de_pierro(*arrays, 1.0, found := np.empty(40, "f4"), 0, 40)
    assert found == pytest.approx(expected, 1e-5)


def test_a_kept_misfit_is_never_that_of_another_image():
    channel, _ = dense_poisson_channel()
    x = channel.blank()
    first = channel.misfit(x)
    moved = channel.step(x)
    assert channel.misfit(x) == first > channel.misfit(moved)
    moved[...] = x
    assert channel.misfit(moved) == first


def test_a_penalty_may_give_one_majorant_for_all_voxels():
    channel, _ = dense_poisson_channel()
    x = channel.blank()
    whole = petmr.ProximityPenalty(2 * x, np.full_like(x, 3))
    brief = SimpleNamespace(gradient=whole.gradient, majorant=3.0)
    assert np.array_equal(channel.step(x, brief), channel.step(x, whole))
