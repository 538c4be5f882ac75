from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import petmr_plugins as petmr
from tests import stir_reference
from tests.adapters.petmr_native.test_projector import LAYOUTS, LONG, line_ends
from tests.checks import assert_adjoint, random_array, relative_error
from tests.phantoms import SCANNER, rods
from tests.stir_reference import petric, with_timing

MM_PER_PS, FWHM_PER_SIGMA = 0.149896, 2.35482
GEOMETRY = with_timing(petmr.SinogramGeometry.for_scanner(SCANNER, span=3), 21, 60, 200, 3)


@pytest.mark.parametrize("name", stir_reference.TIMED_CASES)
def test_it_agrees_with_projections_that_stir_computed(name):
    geometry, blob = stir_reference.case(name)
    projection = petmr.pet_projector(geometry, blob.grid)(blob.array)
    ours, backwards = (stir_reference.sample(each) for each in (projection, projection[..., ::-1]))
    with np.load(stir_reference.TIMED_ARRAYS) as stored:
        assert relative_error(ours, stored[f"{name}, ray tracer"]) < 0.01
        assert relative_error(ours, stored[f"{name}, parallelproj"]) < 0.01
        assert relative_error(backwards, stored[f"{name}, ray tracer"]) > 0.3
    plain = petmr.pet_projector(replace(geometry, tof_bins=1), blob.grid)(blob.array)
    assert np.abs(projection.sum(axis=3) - plain).max() < 1e-4 * plain.max()


def test_it_equals_parallelproj_at_sharp_edges():
    name = "time of flight"
    truth = petric.inputs(name)[0]
    projection = petmr.pet_projector(petric.GEOMETRIES[name], truth.grid)(truth.array)
    stored = petric.WIDTH_MM * np.load(petric.ARRAYS)[f"{name}, projection"]
    assert relative_error(projection, stored) < 5e-4


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("timings", [7, 8])
def test_it_gives_the_analytic_timing_bins_of_an_off_centre_gaussian(layout, timings):
    plain = petmr.SinogramGeometry.for_scanner(LONG, **LAYOUTS[layout] | {"view_mashing": 8})
    geometry = with_timing(plain, 2 * timings, 55, 250, mashing=2)
    grid, centre, sigma = geometry.grid((47, 50, 51), 3.3), np.array([17.0, -9, 12]), 16
    from_centre = grid.positions() - geometry.to_patient[:3, :3] @ centre
    blob = np.exp(-np.sum(from_centre**2, axis=-1) / (2 * sigma**2))
    start, end = line_ends(geometry)
    direction = (end - start) / np.linalg.norm(end - start, axis=-1, keepdims=True)
    miss = np.linalg.norm(np.cross(centre - start, direction), axis=-1)
    along = np.sum((centre - (start + end) / 2) * direction, axis=-1, keepdims=True)
    edges = (np.arange(timings + 1) - timings / 2) * 110 * MM_PER_PS
    shares = np.diff(ndtr((edges - along) / np.hypot(sigma, 250 * MM_PER_PS / FWHM_PER_SIGMA)))
    expected = np.sqrt(2 * np.pi) * sigma * np.exp(-(miss**2) / (2 * sigma**2))[..., None] * shares
    assert relative_error(petmr.pet_projector(geometry, grid)(blob), expected) < 0.015


@pytest.mark.parametrize("width_ps", [10, 90, 400])
def test_a_single_voxel_has_the_exact_timing_kernel_to_a_five_hundredth_of_its_peak(width_ps):
    plain = petmr.SinogramGeometry.for_scanner(SCANNER, span=3, max_ring_difference=4)
    geometry = with_timing(plain, 31, width_ps, 200)
    point = np.zeros((grid := geometry.grid()).shape)
    point[4, 13, 24] = 1
    ours, exact = (petmr.pet_projector(geometry, grid, b)(point) for b in ("native", "single-ray"))
    assert np.abs(ours - exact).max() < 2e-3 * exact.max()


@given(
    rings=st.integers(1, 24),
    span=st.sampled_from([1, 2, 3, 7]),
    bins=st.integers(2, 21),
    shape=st.tuples(st.integers(1, 70), st.integers(1, 40), st.integers(1, 40)),
    voxel_mm=st.tuples(*[st.sampled_from([1.0, 3.1, 4.0, 11.0])] * 3),
    timings=st.integers(2, 9),
    resolution_ps=st.sampled_from([30, 200, 900]),
)
def test_on_any_geometry_it_is_adjoint_and_its_bins_add_up_to_the_plain_projection(
    rings, span, bins, shape, voxel_mm, timings, resolution_ps
):
    plain = petmr.SinogramGeometry.for_scanner(
        replace(SCANNER, rings=rings), span=min(span, 2 * rings - 1), view_mashing=8, bins=bins
    )
    grid, x = plain.grid(shape, voxel_mm), 1 + random_array(shape) ** 2
    short, ample = (
        petmr.pet_projector(with_timing(plain, timings, reach_ps / timings, resolution_ps), grid)
        for reach_ps in (300, 7000)
    )
    assert_adjoint(short)
    expected = petmr.pet_projector(plain, grid)(x)
    assert np.abs(ample(x).sum(axis=3) - expected).max() <= 2e-5 * expected.max()


@pytest.mark.parametrize("rings", [1, 5])
def test_subsets_and_restrictions_agree_with_the_whole(rings):
    plain = petmr.SinogramGeometry.for_scanner(replace(SCANNER, rings=rings))
    geometry, views = with_timing(plain, 5, 150, 200), slice(1, None, 5)
    grid = geometry.grid((2 * rings - 1, 40, 33), (4, 3, 5))
    support = np.linalg.norm(grid.positions() - (9, -20, 0), axis=-1) < 17
    whole = petmr.pet_projector(geometry, grid)
    part = whole.restricted(support).subset(views)
    x, y = support * random_array(grid.shape), random_array(part.output_shape)
    assert relative_error(part(x), whole(x)[views]) < 1e-5
    assert relative_error(part.H(y)[support], whole.subset(views).H(y)[support]) < 1e-5
    assert_adjoint(part)


def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    gram, results = petmr.pet_projector(GEOMETRY, GEOMETRY.grid()).gram, []
    for threads in ("1", "3"):
        monkeypatch.setenv("PETMR_THREADS", threads)
        results.append(gram(random_array(gram.input_shape)))
    assert np.array_equal(*results)


def test_rounding_turns_nothing_positive_negative():
    projector = petmr.pet_projector(GEOMETRY, GEOMETRY.grid()).subset(slice(0, None, 9))
    x, y = (1e9 * (random_array(s) > 2.5) for s in (projector.input_shape, projector.output_shape))
    assert projector(x).min() == projector.H(y).min() == 0


@pytest.mark.parametrize("skip_air", [False, True])
def test_a_channel_with_resolution_and_attenuation_recovers_the_activity(skip_air):
    grid = GEOMETRY.grid()
    truth, mu_map = rods(grid, 1, 4, 0).array, rods(grid, 0.096, 0.096, 0.096)
    nothing = petmr.Sinogram(np.zeros(GEOMETRY.shape), GEOMETRY)
    given = {"mu_map": mu_map, "psf_fwhm_mm": 5, "background": nothing}
    ones = replace(nothing, array=nothing.array + 1)
    means = petmr.pet_channel(ones, backend="single-ray", **given).operator(100 * truth)
    channel = petmr.pet_channel(replace(nothing, array=means), skip_air=skip_air, **given)
    assert (np.count_nonzero(channel.operator.H(ones.array)) < truth.size / 2) == skip_air
    assert relative_error(channel.operator(100 * truth), means) < 0.02
    assert_adjoint(channel.operator)
    image = petmr.reconstruct(petmr.Study({"pet": channel}), "none")["pet"]
    assert image.array.sum() == pytest.approx(100 * truth.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (replace(GEOMETRY, scanner=SCANNER), r"no 'Size of unmashed TOF time bins \(ps\)'. Add"),
        (with_timing(GEOMETRY, 5, 100, -1), r"resolution \(ps\)' is '-1'. Give a positive"),
        (with_timing(GEOMETRY, 5, "wide", 400), "is 'wide'. Give a positive"),
        (with_timing(GEOMETRY, 5, 100, 0.39), "Give it in picoseconds"),
    ],
)
def test_timing_that_is_missing_or_impossible_is_refused(geometry, message):
    with pytest.raises(petmr.InputError, match=message):
        petmr.pet_projector(geometry, geometry.grid())
