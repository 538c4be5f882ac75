from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import petmr_plugins as petmr
from petmr_native.projector import Projector, SliceProjector
from tests.checks import assert_adjoint, random_array, relative_error
from tests.phantoms import SCANNER

LONG = replace(SCANNER, rings=20, view_offset_degrees=-7)
LAYOUTS = {
    "span 1": {"max_ring_difference": 6},
    "span 2": {"span": 2, "max_ring_difference": 4},
    "span 5": {"span": 5},
    "mashed, trimmed": {"span": 7, "view_mashing": 3, "bins": 28},
    "arc-corrected": {"span": 11, "arc_corrected": True, "bins": 30},
}


def line_ends(geometry, shift_mm=0.0):
    """Both detectors (view, bin, plane, xyz) of each bin in the gantry, from the definitions."""
    ring_mm, radius = geometry.scanner.ring_spacing_mm, geometry.scanner.radius_mm
    middles, rises = [], []
    for low, high, planes in geometry.segments:
        spacing = ring_mm if low == high else ring_mm / 2
        middles += list((np.arange(planes) - (planes - 1) / 2) * spacing + shift_mm * (low == high))
        rises += [(low + high) / 2 * ring_mm] * planes
    phi, s, middle = np.meshgrid(geometry.angles, geometry.bin_offsets_mm, middles, indexing="ij")
    half = np.sqrt(radius**2 - s**2)
    centre = np.stack([s * np.cos(phi), s * np.sin(phi), middle], axis=-1)
    along = np.stack([half * np.sin(phi), -half * np.cos(phi), 0 * s - np.array(rises) / 2], -1)
    return centre - along, centre + along


def plain_joseph(geometry, grid, image, shift_mm):
    """One ray at a time, with trilinear interpolation on each plane of its fastest axis."""
    ends = (
        grid.indices(end @ geometry.to_patient[:3, :3].T) for end in line_ends(geometry, shift_mm)
    )
    first, last = (end.reshape(-1, 3) for end in ends)
    sums = []
    for start, travel in zip(first, last - first, strict=True):
        axis = 2 if abs(travel[2]) > abs(travel[1]) * (1 + 1e-9) else 1
        progress = (np.arange(grid.shape[axis]) - start[axis]) / travel[axis]
        points = start + np.outer(progress[(progress >= 0) & (progress <= 1)], travel)
        step_mm = np.linalg.norm(travel * grid.voxel_size_mm) / abs(travel[axis])
        values = ndimage.map_coordinates(image, points.T, order=1, mode="grid-constant")
        sums.append(step_mm * values.sum())
    return np.reshape(sums, geometry.shape)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("shape", "voxel_mm"),
    [((39, 41, 41), 4), ((38, 40, 44), 4), ((78, 63, 60), (2, 2.5, 2.7)), ((47, 50, 51), 3.3)],
)
def test_it_gives_the_analytic_line_integrals_of_an_off_centre_gaussian(layout, shape, voxel_mm):
    geometry = petmr.SinogramGeometry.for_scanner(LONG, **LAYOUTS[layout])
    grid, centre, sigma = geometry.grid(shape, voxel_mm), np.array([17.0, -9, 12]), 16
    in_patient = geometry.to_patient[:3, :3] @ centre
    blob = np.exp(-np.sum((grid.positions() - in_patient) ** 2, axis=-1) / (2 * sigma**2))
    start, end = line_ends(geometry)
    direction = (end - start) / np.linalg.norm(end - start, axis=-1, keepdims=True)
    miss = np.linalg.norm(np.cross(centre - start, direction), axis=-1)
    expected = np.sqrt(2 * np.pi) * sigma * np.exp(-(miss**2) / (2 * sigma**2))
    projector = petmr.pet_projector(geometry, grid)
    assert relative_error(projector(blob), expected) < 0.015, "half a voxel's shift would give 0.09"
    assert_adjoint(projector)


@pytest.fixture(params=[1e9, 1e-9], ids=["by steps", "by knots"])
def either_kernel(request, monkeypatch):
    monkeypatch.setattr("petmr_native.projector._STEPS_PER_KNOT", request.param)


@pytest.mark.usefixtures("either_kernel")
@pytest.mark.parametrize("span", [1, 2, 9])
@pytest.mark.parametrize("shape", [(39, 9, 12), (12, 70, 71)], ids=["long", "wider than the ring"])
def test_the_kernels_equal_the_plain_method(span, shape):
    limit = {1: 2, 2: 3, 9: 19}[span]
    geometry = petmr.SinogramGeometry.for_scanner(
        LONG, span=span, max_ring_difference=limit, view_mashing=8, bins=7
    )
    grid, image = geometry.grid(shape), random_array(shape)
    # A plane of a single ring difference is two slices thick, and is traced with two rays.
    expected = sum(plain_joseph(geometry, grid, image, shift) for shift in (-2, 2)) / 2
    assert relative_error(petmr.pet_projector(geometry, grid)(image), expected) < 1e-5


@given(
    rings=st.integers(1, 24),
    span=st.sampled_from([1, 2, 3, 7]),
    bins=st.integers(2, 41),
    shape=st.tuples(st.integers(1, 70), st.integers(1, 30), st.integers(1, 30)),
    voxel_mm=st.tuples(*[st.sampled_from([1.0, 2.0, 3.1, 4.0, 8.0, 11.0])] * 3),
    shift_mm=st.floats(-3, 3),
)
def test_both_kernels_agree_and_are_adjoint_on_any_geometry(
    rings, span, bins, shape, voxel_mm, shift_mm
):
    geometry = petmr.SinogramGeometry.for_scanner(
        replace(SCANNER, rings=rings), span=min(span, 2 * rings - 1), view_mashing=4, bins=bins
    )
    grid = geometry.grid(shape, voxel_mm).shifted(shift_mm * np.array(voxel_mm[::-1]) / 10)
    assert_adjoint(petmr.pet_projector(geometry, grid))
    found = []
    for steps_per_knot in (1e9, 1e-9):
        with mock.patch("petmr_native.projector._STEPS_PER_KNOT", steps_per_knot):
            assert_adjoint(projector := Projector(geometry, grid))
            found.append(projector(1 + random_array(shape) ** 2))
    assert np.abs(found[0] - found[1]).max() <= 1e-5 * found[0].max()


def test_a_single_ring_is_a_2d_problem():
    geometry = petmr.SinogramGeometry.for_scanner(replace(SCANNER, rings=1))
    grid = geometry.grid()
    projection = petmr.pet_projector(geometry, grid)(np.ones(grid.shape))
    assert grid.shape[0] == 1
    assert projection[0, 20, 0] == pytest.approx(grid.shape[1] * 4)


@pytest.mark.usefixtures("either_kernel")
def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, span=3)
    gram, results = petmr.pet_projector(geometry, geometry.grid()).gram, []
    for threads in ("1", "3"):
        monkeypatch.setenv("PETMR_THREADS", threads)
        results.append(gram(random_array(gram.input_shape)))
    assert np.array_equal(*results)


def test_a_grid_that_is_not_along_the_gantry_is_refused():
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER)
    with pytest.raises(petmr.InputError, match="not those of the PET gantry"):
        petmr.pet_projector(geometry, petmr.Grid.centred((9, 9, 9), 4))


@pytest.mark.parametrize(("rings", "slice_mm"), [(1, 4), (1, 8), (1, 3), (3, 11), (2, 8)])
def test_the_kernels_for_one_slice_equal_the_general_ones(rings, slice_mm):
    scanner = replace(SCANNER, rings=rings)
    geometry = petmr.SinogramGeometry.for_scanner(scanner, span=1, max_ring_difference=0, bins=33)
    grid = geometry.grid((1, 21, 26), (slice_mm, 5, 4))
    views = slice(1, None, 3)
    fast = petmr.pet_projector(geometry, grid).subset(views)
    x = random_array(grid.shape)
    assert isinstance(fast, SliceProjector)
    assert relative_error(fast(x), Projector(geometry, grid)(x)[views]) < 1e-5
    assert_adjoint(fast)


@pytest.mark.parametrize("rings", [1, 5])
def test_a_restricted_projector_skips_steps_but_agrees_on_its_support(rings):
    geometry = petmr.SinogramGeometry.for_scanner(replace(SCANNER, rings=rings))
    grid = geometry.grid((2 * rings - 1, 40, 33), (4, 3, 5))
    support = np.linalg.norm(grid.positions() - (9, -20, 0), axis=-1) < 17
    whole = petmr.pet_projector(geometry, grid).subset(slice(1, None, 2))
    part = petmr.pet_projector(geometry, grid).restricted(support).subset(slice(1, None, 2))
    x, y = support * random_array(grid.shape), random_array(whole.output_shape)
    assert relative_error(part(x), whole(x)) < 1e-5
    assert relative_error(part.H(y)[support], whole.H(y)[support]) < 1e-5
    assert np.count_nonzero(part.H(y)) < np.count_nonzero(whole.H(y)) / 2
    assert_adjoint(part)


@pytest.mark.usefixtures("either_kernel")
def test_rounding_turns_nothing_positive_negative():
    geometry = petmr.SinogramGeometry.for_scanner(LONG, span=5, view_mashing=8, bins=21)
    projector = petmr.pet_projector(geometry, geometry.grid((39, 100, 90), (4, 1.5, 1.5)))
    x, y = (1e9 * (random_array(s) > 2.5) for s in (projector.input_shape, projector.output_shape))
    assert projector(x).min() == projector.H(y).min() == 0
