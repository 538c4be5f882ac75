from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from tests import stir_reference
from tests.checks import assert_adjoint, random_array, relative_error
from tests.stir_reference import petric


@pytest.mark.parametrize("name", petric.GEOMETRIES)
def test_it_equals_parallelproj_at_sharp_edges_and_with_time_of_flight(name):
    truth = petric.inputs(name)[0]
    projector = petmr.pet_projector(petric.GEOMETRIES[name], truth.grid, "single-ray")
    stored = petric.WIDTH_MM * np.load(petric.ARRAYS)[f"{name}, projection"]
    assert relative_error(projector(truth.array), stored) < 2e-4
    assert_adjoint(projector)
    x, views = random_array((2, *truth.grid.shape)), slice(2, None, 5)
    assert relative_error(projector.subset(views)(x)[1], projector(x[1])[views]) < 1e-6


@pytest.mark.parametrize("name", stir_reference.CASES)
def test_it_equals_parallelproj_on_real_scanners(name):
    geometry, blob = stir_reference.case(name)
    projection = petmr.pet_projector(geometry, blob.grid, "single-ray")(blob.array)
    stored = np.load(stir_reference.ARRAYS)[f"{name}, parallelproj"]
    assert relative_error(stir_reference.sample(projection), stored) < 1e-3  # they are float16


@pytest.mark.parametrize("shape", [(1, 9, 8), (3, 40, 41), (20, 7, 7)])
def test_its_adjoint_is_exact_on_any_slices(shape):
    geometry = petric.GEOMETRIES["span 1"]
    assert_adjoint(petmr.pet_projector(geometry, geometry.grid(shape, (4.7, 9, 8)), "single-ray"))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"header_lines": ()}, "no 'Size of unmashed"), ({"is_cylindrical": False}, "block geometry")],
)
def test_what_it_cannot_model_is_refused(change, message):
    geometry = replace(
        petric.GEOMETRIES["time of flight"], scanner=replace(petric.SCANNER, **change)
    )
    with pytest.raises(petmr.InputError, match=message):
        petmr.pet_projector(geometry, geometry.grid(), "single-ray")
