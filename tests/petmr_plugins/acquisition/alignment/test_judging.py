import numpy as np
import pytest

from petmr_plugins.acquisition.alignment.judging import judged
from petmr_plugins.acquisition.alignment.measuring import Measurement
from petmr_plugins.maths.rigid import RigidBody
from tests.heads import pose

BODY = RigidBody(50 * np.r_[np.eye(3), -np.eye(3)])


def pair(mm, uncertainty_mm=0.3, degrees=(0, 0, 0)):
    return Measurement(pose((mm, 0, 0), degrees), BODY, uncertainty_mm, 0.8, 0.5)


def verdict(pairs, name="t1", *, is_held=False):
    return judged(pairs, name, "pet", is_held=is_held, is_mu_map=name == "mu")


@pytest.mark.parametrize(
    ("name", "found", "free", "held"),
    [
        ("t1", pair(0.4), "aligned", "placed"),
        ("t1", pair(1), "moved", "placed"),
        ("t1", pair(3), "moved", "off"),
        ("t1", pair(16), "far", "off"),
        ("t1", pair(1, 2), "unsure", "placed"),
        ("mu", pair(1), "aligned", "placed"),
        ("mu", pair(3), "moved", "off"),
        ("mu", pair(1, 2), "near", "placed"),
        ("mu", pair(5, 2), "unsure", "placed"),
    ],
)
def test_only_what_is_sure_small_and_free_is_moved(name, found, free, held):
    assert verdict({(name, "pet"): found}, name).outcome == free
    assert verdict({(name, "pet"): found}, name, is_held=True).outcome == held


def test_a_picture_without_a_pair_is_not_sure():
    assert verdict({}) == ("unsure", "pet", None)


def test_a_chain_of_sure_pairs_stands_in_for_one_that_is_not():
    t1, to_mu = pair(3, 0.3, (0, 0, 4)), pair(-2, 0.4, (3, 0, 0))
    outcome, _, found = verdict(
        {("t1", "pet"): t1, ("t1", "mu"): to_mu, ("mu", "pet"): pair(0, 4)}, "mu"
    )
    assert outcome == "moved"
    np.testing.assert_allclose(found.pose @ to_mu.pose, t1.pose, atol=1e-12)
    assert found.uncertainty_mm == pytest.approx(0.5)


def test_two_that_agree_move_as_one():
    pairs = {("t1", "pet"): pair(3), ("t2", "t1"): pair(0.2), ("t2", "pet"): pair(3.5, 1)}
    np.testing.assert_array_equal(verdict(pairs, "t2").found.pose, verdict(pairs).found.pose)


def test_a_triangle_that_does_not_close_moves_nothing():
    pairs = {("t1", "pet"): pair(3), ("t2", "t1"): pair(0), ("t2", "pet"): pair(-3)}
    assert [verdict(pairs, name).outcome for name in ("t1", "t2")] == ["unsure"] * 2
