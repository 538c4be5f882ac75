"""One suite for every PET backend. Those of the toolkits run wherever they are installed."""

import re
import tempfile
from dataclasses import replace
from importlib.machinery import PathFinder

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.registry import registry
from tests import stir_reference
from tests.checks import assert_adjoint, random_array, relative_error
from tests.phantoms import GEOMETRY, rods


@pytest.mark.parametrize("name", stir_reference.CASES)
def test_it_agrees_with_projections_that_stir_computed(pet_backend, name):
    geometry, blob = stir_reference.case(name)
    projector = petmr.pet_projector(geometry, blob.grid, pet_backend)
    projection = stir_reference.sample(projector(blob.array))
    peers = ["parallelproj", "ray tracer"] if pet_backend == "native" else ["ray tracer"]
    if pet_backend == "native" and any(low == high for low, high, _ in geometry.segments):
        peers.remove("ray tracer")  # see the next test
    with np.load(stir_reference.ARRAYS) as stored:
        for peer in peers:
            assert relative_error(projection, stored[f"{name}, {peer}"]) < 0.01
    assert_adjoint(projector)


@pytest.mark.parametrize("name", ["mMR span 1 arc", "ECAT 953 span 1"])
def test_at_span_1_it_lies_as_near_the_ray_tracer_as_stirs_other_projector_does(name):
    """There the ray tracer's rays run along voxel faces, and snap to the slice on one side."""
    geometry, blob = stir_reference.case(name)
    native = stir_reference.sample(petmr.pet_projector(geometry, blob.grid)(blob.array))
    with np.load(stir_reference.ARRAYS) as stored:
        traced, joseph = (stored[f"{name}, {peer}"] for peer in ("ray tracer", "parallelproj"))
    assert relative_error(native, traced) < 1.05 * relative_error(joseph, traced)


@pytest.mark.parametrize("axis", range(3))
def test_that_comparison_would_catch_half_a_voxel(axis):
    geometry, blob = stir_reference.case("mMR span 11")
    shifted = petmr.pet_projector(geometry, blob.grid.shifted(np.eye(3)[axis]))(blob.array)
    with np.load(stir_reference.ARRAYS) as stored:
        assert (
            relative_error(stir_reference.sample(shifted), stored["mMR span 11, ray tracer"]) > 0.03
        )


@pytest.mark.parametrize("views", [slice(2, None, 5), slice(7, 20)])
def test_subsets_and_batches(pet_backend, views):
    projector = petmr.pet_projector(GEOMETRY, GEOMETRY.grid((9, 24, 25)), pet_backend)
    x = random_array((2, 9, 24, 25))
    assert relative_error(projector.subset(views)(x)[1], projector(x[1])[views]) < 1e-6
    assert_adjoint(projector.subset(views))


def test_the_patients_position_and_offset_do_not_change_the_projector(pet_backend):
    moved = replace(GEOMETRY, patient_position="FFP", offset_mm=(3.0, -4.0, 5.0))
    x = rods(GEOMETRY.grid(), 1, 4, 0).array
    plain, turned = (petmr.pet_projector(g, g.grid(), pet_backend)(x) for g in (GEOMETRY, moved))
    assert relative_error(turned, plain) < 1e-5


def test_a_study_file_gives_the_native_image_silently_and_without_litter(
    toolkit_backend, pristine_study_file, study, capfd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    overrides = {"channels.pet.backend": toolkit_backend}
    loaded = petmr.load_study(pristine_study_file, channels=["pet"], overrides=overrides)
    image, native = (petmr.reconstruct(each, "none")["pet"] for each in (loaded, study))
    body = rods(image.grid, 1, 1, 1).array > 0.5
    assert relative_error(image.array[body], native.array[body]) < 0.02
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_a_grid_that_the_toolkit_cannot_use_gives_its_reason(toolkit_backend, capfd):
    with pytest.raises(petmr.InputError, match=r"refused: .*z-grid spacing"):
        petmr.pet_projector(GEOMETRY, GEOMETRY.grid((7, 21, 21), 5), toolkit_backend)
    assert capfd.readouterr() == ("", "")


def test_the_native_backend_points_to_stir_for_block_geometry():
    geometry = replace(GEOMETRY, scanner=replace(GEOMETRY.scanner, is_cylindrical=False))
    with pytest.raises(petmr.InputError, match=r'block.*backend = "stir"'):
        petmr.pet_projector(geometry, geometry.grid())


@pytest.mark.parametrize(
    ("name", "files", "words"),
    [
        ("stir", [], "not installed.*conda"),
        ("stir", ["__init__.py"], "unrelated package from PyPI"),
        ("sirf", [], "not installed.*SuperBuild"),
        ("sirf", ["__init__.py"], "placeholder from PyPI"),
    ],
)
def test_an_absent_toolkit_or_its_namesake_is_explained(
    name, files, words, cli, install, pristine_study_file, tmp_path, monkeypatch
):
    for file in files:
        (tmp_path / name).mkdir()
        (tmp_path / name / file).touch()
    monkeypatch.setattr(
        f"petmr_{name}.hooks.find_spec",
        lambda module: PathFinder.find_spec(module, [str(tmp_path)]),
    )
    registry.cache_clear()  # the install fixture clears it again afterwards
    assert re.search(f"{name} .*unavailable: .*{words}", " ".join(cli("plugins").out.split()))
    options = ("-o", tmp_path / "out", "--set", f"channels.pet.backend={name}")
    status, _, message = cli("recon", pristine_study_file, *options)
    assert status == 2
    assert re.search(f"backend '{name}' is unavailable: .*{words}", message)


def test_the_ray_tracer_warns_of_oblique_time_of_flight(toolkit_backend):
    geometry = stir_reference.with_timing(GEOMETRY, 5, 400, 400)
    with pytest.warns(petmr.PetmrWarning, match="before STIR 6.4"):
        petmr.pet_projector(geometry, geometry.grid(), toolkit_backend)
