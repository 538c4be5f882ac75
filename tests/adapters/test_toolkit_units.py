"""A reconstruction that is handed to the real STIR or SIRF reprojects to its data."""

import importlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import relative_error
from tests.phantoms import GEOMETRY

SHAPE, VOXEL_MM = (9, 27, 41), (4, 5, 3)
DECAYING = petmr.PetScan(duration_s=600, start_s=900, half_life_s=1223, branching_fraction=0.9)


@cache
def reconstructed(geometry, scan, calibration_factor=None):
    """The channel and its image."""
    grid = geometry.grid(SHAPE, VOXEL_MM)
    places = grid.positions() - geometry.offset_mm
    activity = np.exp(-np.sum((places - (15, -8, 0)) ** 2 / (400, 400, 60), axis=-1))
    data = petmr.Sinogram(petmr.pet_projector(geometry, grid)(activity), geometry, scan=scan)
    channel = petmr.pet_channel(data, grid=grid, calibration_factor=calibration_factor)
    solver = petmr.get_solver("separate", {"iterations": 5, "filter_fwhm_mm": 0})
    return channel, petmr.reconstruct(petmr.Study({"pet": channel}), "none", solver)["pet"]


@pytest.fixture
def to_theirs(toolkit_backend):
    return getattr(importlib.import_module(f"petmr_{toolkit_backend}"), f"to_{toolkit_backend}")


@pytest.fixture
def from_theirs(toolkit_backend):
    return getattr(importlib.import_module(f"petmr_{toolkit_backend}"), f"from_{toolkit_backend}")


@pytest.fixture
def reprojected(toolkit_backend, to_theirs, from_theirs, request):
    toolkit = request.getfixturevalue("stir" if toolkit_backend == "stir" else "pet")

    def project(volume, geometry):
        data = to_theirs(petmr.Sinogram(np.zeros(geometry.shape), geometry))
        if toolkit_backend == "stir":
            matrix = toolkit.ProjMatrixByBinUsingRayTracing()
            projector = toolkit.ForwardProjectorByBinUsingProjMatrixByBin(matrix)
            projector.set_up(data.get_proj_data_info(), volume)
            projector.forward_project(data, volume)
        else:
            model = toolkit.AcquisitionModelUsingRayTracingMatrix()
            model.set_up(data, volume)
            model.forward(volume, out=data)
        return from_theirs(data).array

    return project


@pytest.mark.parametrize(("duration_s", "unit"), [(None, "counts/mm"), (20, "counts/mm/s")])
def test_it_projects_to_the_counts_or_their_rate(
    to_theirs, from_theirs, reprojected, duration_s, unit
):
    channel, image = reconstructed(GEOMETRY, petmr.PetScan(duration_s=duration_s))
    assert image.unit == unit
    counts = reprojected(to_theirs(image), GEOMETRY) * (duration_s or 1)
    assert counts.sum() / channel.data.sum() == pytest.approx(1, abs=0.01)
    assert relative_error(from_theirs(to_theirs(image), unit=unit).array, image.array) < 1e-6


@pytest.mark.filterwarnings("ignore:the image is labelled Bq/mL")
def test_a_calibrated_image_keeps_its_values_and_the_manuals_way_gives_the_counts(
    to_theirs, from_theirs, reprojected
):
    geometry = replace(GEOMETRY, patient_position="FFP", offset_mm=(3.0, -6.0, 8.0))
    channel, image = reconstructed(geometry, DECAYING, 3e4)
    assert image.unit == "Bq/mL"
    assert np.array_equal(to_theirs(image).as_array(), image.array)
    assert np.array_equal(from_theirs(to_theirs(image), unit="Bq/mL").array, image.array)

    grid = image.grid.shifted(np.negative(channel.parts.geometry.offset_mm))
    in_counts = to_theirs(petmr.Image(image.array * channel.parts.scale, grid, "counts/mm"))
    counts = reprojected(in_counts, replace(geometry, offset_mm=(0.0, 0.0, 0.0)))
    assert counts.sum() / channel.data.sum() == pytest.approx(1, abs=0.01)
    assert relative_error(counts, channel.data) < 0.1
