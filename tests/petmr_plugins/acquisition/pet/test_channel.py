from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import assert_adjoint, relative_error, rotation
from tests.phantoms import GEOMETRY, rods

ONES = petmr.Sinogram(np.ones(GEOMETRY.shape), GEOMETRY)


@pytest.mark.filterwarnings("ignore:the counts do not show the norm")
def test_the_model_is_norm_times_attenuation_times_projection_of_the_blurred_image():
    grid = GEOMETRY.grid()
    norm = petmr.Sinogram(np.random.default_rng(0).random(GEOMETRY.shape), GEOMETRY)
    mu_map, x = rods(grid, 0.1, 0.2, 0), rods(grid, 1, 4, 0).array
    model = petmr.pet_channel(ONES, norm=norm, mu_map=mu_map, psf_fwhm_mm=6).operator
    project = petmr.pet_projector(GEOMETRY, grid)
    blurred = petmr.GaussianBlur(grid, 6)(x)
    expected = norm.array * np.exp(-project(mu_map.array) / 10) * project(blurred)
    assert relative_error(model(x), expected) < 1e-6
    assert relative_error(model.subset(slice(1, None, 5))(x), expected[1::5]) < 1e-6
    assert_adjoint(model)
    assert_adjoint(model.subset(slice(1, None, 5)))


@pytest.mark.filterwarnings("ignore:.*pass outside the image")
def test_a_mu_map_counts_whole_even_if_oblique_and_wider_than_the_image():
    wide = petmr.Grid.centred((70, 70, 70), 2.5, directions=rotation(2))
    water = 0.096 * (np.linalg.norm(wide.positions(), axis=-1) < 75)
    small = GEOMETRY.grid((9, 11, 11))
    x = np.ones(small.shape)
    with_water = petmr.pet_channel(ONES, mu_map=petmr.Image(water, wide), grid=small).operator(x)
    in_air = petmr.pet_channel(ONES, grid=small).operator(x)
    central = (slice(None), GEOMETRY.bins // 2, GEOMETRY.shape[2] // 2)
    path_cm = -np.log(with_water[central] / in_air[central]) / 0.096
    assert path_cm == pytest.approx(np.full(GEOMETRY.views, 15), rel=0.02)


def test_a_mu_map_in_the_wrong_unit_is_noticed():
    with pytest.raises(petmr.InputError, match="Convert it to 1/cm"):
        petmr.pet_channel(ONES, mu_map=rods(GEOMETRY.grid(), 960, 960, 960))
    with pytest.warns(petmr.PetmrWarning, match="if it is in 1/mm"):
        petmr.pet_channel(ONES, mu_map=rods(GEOMETRY.grid(), 0.0096, 0, 0))


def test_a_norm_of_the_same_shape_but_other_bins_is_refused():
    norm = petmr.Sinogram(ONES.array, replace(GEOMETRY, arc_corrected_bin_mm=3.0))
    with pytest.raises(petmr.InputError, match="other lines of response"):
        petmr.pet_channel(ONES, norm=norm)


def test_a_short_mu_map_and_a_narrow_image_are_noticed():
    with pytest.warns(petmr.PetmrWarning, match="does not reach 6 of the 9 PET planes"):
        petmr.pet_channel(ONES, mu_map=rods(GEOMETRY.grid((3, 31, 31)), 0.1, 0.1, 0.1))
    with pytest.warns(petmr.PetmrWarning, match="67% of the PET counts pass outside the image"):
        petmr.pet_channel(ONES, grid=GEOMETRY.grid((9, 11, 11)))
