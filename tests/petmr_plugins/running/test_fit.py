"""Counts of an oval body, reconstructed with one input wrong."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.acquisition.pet.pooling import pooling
from petmr_plugins.output.report.page import render_report

SCANNER = replace(petmr.find_scanner("Siemens mMR"), rings=4)
GEOMETRY = petmr.SinogramGeometry.for_scanner(
    SCANNER, max_ring_difference=1, view_mashing=2, bins=100
)
GRID = GEOMETRY.grid(voxel_size_mm=(SCANNER.ring_spacing_mm / 2, 4, 4))
Y, X = (np.indices(GRID.shape)[1:] - GRID.shape[1] // 2) * 4.0
BODY = (np.hypot(1.25 * Y, X - 5) < 80).astype(np.float32)
PROJECT = petmr.pet_projector(GEOMETRY, GRID)
MU_MAP = petmr.Image(0.096 * BODY, GRID)


def norm(seed=0, spread=0.04):
    """All have the same gaps and the same pattern within a block, as a scanner's norms do."""
    crystals = np.random.default_rng(seed).normal(1, spread, (4, 504))
    crystals *= np.tile([0, 0.8, 1, 1.1, 1.2, 1.2, 1.1, 1, 0.8], 56)
    return petmr.CrystalPairs(GEOMETRY).products(crystals)


def channel(activity=BODY, counts=1e7, draw=None, measured_norm=None, **wrong):
    trues = PROJECT(activity) * np.exp(-0.0096 * PROJECT(BODY))
    trues *= norm() if measured_norm is None else measured_norm
    trues *= counts / trues.sum()
    background = norm() * (0.4 * counts / norm().sum())
    data = (draw or np.random.default_rng(1).poisson)(trues + background)
    right = petmr.pet_channel(
        petmr.Sinogram(data, GEOMETRY),
        norm=petmr.Norm(norm(), GEOMETRY),
        background=petmr.Sinogram(background, GEOMETRY),
        mu_map=MU_MAP,
        grid=GRID,
    )
    return right.with_parts(**{k: v(right.parts) if callable(v) else v for k, v in wrong.items()})


def run(channel, observers=(), **settings):
    solver = petmr.get_solver("separate", {"iterations": 2, **settings})
    return petmr.reconstruct(petmr.Study({"pet": channel}), "none", solver, observers=observers)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"mu_map": None}, "directions of view.*No μ-map is given"),
        ({"mu_map": replace(MU_MAP, array=MU_MAP.array / 10)}, "μ-map: its unit"),
        ({"mu_map": replace(MU_MAP, array=MU_MAP.array * 4)}, "μ-map: its unit"),
        ({"efficiencies": None}, "No norm is given"),
        ({"efficiencies": np.where(norm() > 0, 1 / norm().clip(1e-9), 0)}, "wrong way up"),
        ({"efficiencies": norm(seed=1)}, "of another scan"),
        ({"efficiencies": norm(spread=0)}, "from detector to detector.*of another scan"),
        ({"background": lambda parts: 1.6 * parts.background}, "randoms and the scatter"),
    ],
)
def test_a_wrong_input_is_named_once(wrong, words):
    given = channel(measured_norm=norm(spread=0.08) if "to detector" in words else None, **wrong)
    with pytest.warns(petmr.PetmrWarning, match=f"channel 'pet'.*{words}") as caught:
        result = run(given)
    assert result.record["warnings"] == [str(each.message) for each in caught]
    assert len(caught) == 1


def test_a_block_that_died_after_the_norm_was_measured():
    live = np.ones((4, 504))
    live[:, 91:99] = 0
    pairs = petmr.CrystalPairs(GEOMETRY)
    given = channel(measured_norm=norm() * pairs.products(live))
    with pytest.warns(petmr.PetmrWarning, match="from detector to detector"):
        run(given)


def test_the_warning_comes_after_the_first_pass():
    heard = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(channel(mu_map=None), [lambda *_: heard.append(len(caught))], iterations=3)
    assert heard == [0, 1, 1]


POINTS = np.zeros_like(BODY)
POINTS[3, 20, 31] = POINTS[1, 30, 14] = 1


@pytest.mark.parametrize(
    "activity", [BODY, POINTS, BODY + 3000 * POINTS], ids=["body", "points", "both"]
)
@pytest.mark.parametrize("counts", [1e3, 1e5, 1e7, 1e10])
def test_a_right_model_is_quiet_whatever_the_object_the_dose_and_the_solver(activity, counts):
    given = channel(activity, counts)
    assert run(given).record["warnings"] == []
    assert run(given, iterations=1, subsets=1, filter_fwhm_mm=30).record["warnings"] == []


@pytest.mark.parametrize(
    "draw",
    [lambda means: means, lambda means: 7.3 * np.random.default_rng(2).poisson(means / 7.3)],
    ids=["without noise", "scaled"],
)
def test_data_that_is_not_counts_is_judged_by_its_own_noise(draw):
    assert run(channel(counts=1e6, draw=draw)).record["warnings"] == []
    with pytest.warns(petmr.PetmrWarning, match="No μ-map"):
        run(channel(counts=1e6, draw=draw, mu_map=None))


def test_a_good_fit_costs_no_second_reconstruction():
    run(given := channel())
    assert given._fidelity._pilot is None


def test_each_line_is_summed_at_the_two_crystals_that_counted_it():
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, bins=100)
    crystals = np.ones((4, 504))
    crystals[1, 40] = 0
    pairs = petmr.CrystalPairs(geometry)
    lost = pairs.products(np.ones((4, 504))) - pairs.products(crystals)
    given = petmr.pet_channel(petmr.Sinogram(lost, geometry))
    fans = pooling(given, geometry)(given.blank()).detectors.measured
    assert np.unravel_index(fans.argmax(), fans.shape) == (40, 1)
    assert fans.max() == lost.sum() == fans.sum() / 2


def test_the_report_has_the_profiles_of_the_final_image():
    result = run(given := channel())
    means = given.operator(result["pet"].array) + given.noise.background
    radial, views, axial, detectors = result._profiles["pet"]
    assert np.allclose(radial.places, GEOMETRY.bin_offsets_mm)
    assert np.allclose(radial.modelled, means.sum((0, 2)), rtol=1e-4)
    assert np.allclose(views.measured, given.data.sum((1, 2)))
    assert len(axial.places) == 7
    assert axial.measured.sum() == detectors.measured.sum() / 2 == given.data.sum(dtype=float)
    assert "pet: measured and modelled counts" in render_report(result)


def test_an_inverted_norm_is_named_from_few_counts():
    inverse = np.where(norm() > 0, 1 / norm().clip(1e-9), 0)
    with pytest.warns(petmr.PetmrWarning, match="wrong way up"):
        run(channel(counts=1e5, efficiencies=inverse))
