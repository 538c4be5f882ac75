import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
import petmr_stir
from petmr_plugins.plugins.registry import scanners
from tests.checks import assert_adjoint, random_array, relative_error
from tests.phantoms import GEOMETRY, rods
from tests.stir_reference import priors

EXAMPLES = Path(__file__).parents[3] / "examples"


def ray_tracer(stir):
    return stir.ProjectorByBinPairUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())


def test_parallelproj_back_projects_afresh_each_time(stir):
    projector = petmr.pet_projector(GEOMETRY, GEOMETRY.grid(), "parallelproj")
    ones = np.ones(GEOMETRY.shape, np.float32)
    assert np.allclose(projector.H(ones), projector.H(ones), rtol=1e-5)
    assert_adjoint(projector, 1e-3)  # its two directions round differently at 45°
    assert_adjoint(projector.subset(slice(1, None, 4)), 1e-3)


def test_the_scanner_table_is_stirs(stir):
    is_before_6_4 = stir.Scanner.get_scanner_from_name("Siemens Quadra").get_name() == "Unknown"
    for ours, *_ in scanners():
        theirs = stir.Scanner.get_scanner_from_name(ours.name)
        if is_before_6_4 and ours.name in ("Siemens Quadra", "Siemens Vision 600"):
            # It lacks the one, and the other's view offset, so it must take them from our header.
            geometry = petmr.SinogramGeometry.for_scanner(
                ours, max_ring_difference=0, view_mashing=57, bins=3
            )
            data = petmr_stir.to_stir(petmr.Sinogram(np.zeros(geometry.shape), geometry))
            theirs = data.get_proj_data_info().get_scanner()
        assert (ours.rings, ours.detectors_per_ring) == (
            theirs.get_num_rings(),
            theirs.get_num_detectors_per_ring(),
        )
        lengths = (theirs.get_effective_ring_radius(), theirs.get_ring_spacing())
        assert (ours.radius_mm, ours.ring_spacing_mm) == pytest.approx(lengths, rel=1e-5)
        tilt = np.degrees(theirs.get_intrinsic_azimuthal_tilt())
        assert ours.view_offset_degrees == pytest.approx(tilt, abs=1e-4)


@pytest.mark.parametrize("position", ["HFS", "FFP"])
@pytest.mark.parametrize("shape", [(9, 11, 12), (8, 10, 13)])
def test_images_cross_with_their_place_and_unit(stir, position, shape):
    grid = replace(GEOMETRY, patient_position=position).grid(shape, (4, 3, 2))
    image = petmr.Image(random_array(shape), grid, "counts/mm")
    theirs = petmr_stir.to_stir(image)
    assert np.allclose(theirs.as_array(), 2 * image.array)
    corner = theirs.get_LPS_coordinates_for_indices(theirs.get_min_indices())
    assert (corner.x(), corner.y()) == pytest.approx(grid.positions((0, 0, 0))[:2])
    back = petmr_stir.from_stir(theirs, unit="counts/mm")
    assert back.grid.matches(grid)
    assert np.allclose(back.array, image.array)


def test_sinograms_cross_segment_by_segment(stir):
    geometry = replace(GEOMETRY, arc_corrected_bin_mm=3.5)
    sinogram = petmr.Sinogram(random_array(geometry.shape), geometry)
    theirs = petmr_stir.to_stir(sinogram)
    lowest = theirs.get_segment_by_sinogram(theirs.get_min_segment_num()).as_array()
    assert np.array_equal(lowest.transpose(1, 2, 0), sinogram.array[..., : len(lowest)])
    back = petmr_stir.from_stir(theirs)
    assert back.geometry == geometry
    assert np.array_equal(back.array, sinogram.array)


def test_a_channel_keeps_every_term_and_stirs_subsets(stir, scan, capfd):
    image, rng = rods(GEOMETRY.grid(), 1, 4, 0), np.random.default_rng(0)
    norm, additive, background = (1 + rng.random(GEOMETRY.shape) for _ in range(3))
    factors, *terms = (
        petmr_stir.to_stir(petmr.Sinogram(each, GEOMETRY)) for each in (norm, additive, background)
    )
    prompts, volume, pair = (
        *map(petmr_stir.to_stir, (scan[0]["prompts.hs"], image)),
        ray_tracer(stir),
    )
    channel = petmr_stir.channel_from_stir(
        prompts,
        pair,
        volume,
        normalisation=stir.BinNormalisationFromProjData(factors),
        additive=terms[0],
        background=terms[1],
        subsets=3,
    )
    assert capfd.readouterr() == ("", "")
    assert np.array_equal(channel.data, scan[0]["prompts.hs"].array)
    pair.get_forward_projector().forward_project(prompts, volume)
    expected = (petmr_stir.from_stir(prompts).array + additive) / norm + background
    ours = channel.operator(image.array / 4)
    assert relative_error(ours + channel.noise.background, expected) < 1e-5
    parts = channel.operator.split(channel.operator.default_subsets)
    assert sorted(np.concatenate([views for views, _ in parts])) == list(range(GEOMETRY.views))
    assert len(parts) == 3
    for views, part in parts:
        assert relative_error(part(image.array / 4), ours[views]) < 1e-5
        assert_adjoint(part)


def test_block_geometry_reaches_stir_through_a_file(stir, tmp_path):
    scanner = stir.Scanner.get_scanner_from_name("SAFIRDualRingPrototype")
    info = stir.ProjDataInfo.construct_proj_data_info(scanner, 1, 1, 90, 41, False)
    exam = stir.ExamInfo()
    exam.imaging_modality = stir.ImagingModality(stir.ImagingModality.PT)
    data = stir.ProjDataInMemory(exam, info)
    geometry = petmr_stir.from_stir(data, patient_position="HFS").geometry
    grid = geometry.grid()
    x = np.exp(-np.sum((grid.positions() - (4, -3, 2)) ** 2, axis=-1) / 50)
    pair, volume = ray_tracer(stir), petmr_stir.to_stir(petmr.Image(x, grid, "counts/mm"))
    pair.set_up(info, volume)
    pair.get_forward_projector().forward_project(data, volume)
    expected = petmr_stir.from_stir(data, patient_position="HFS").array
    assert not geometry.scanner.is_cylindrical
    assert relative_error(petmr.pet_projector(geometry, grid, "stir")(x), expected) < 0.03


def test_the_example_script(stir, study_file, truth, monkeypatch):
    monkeypatch.chdir(study_file.parent)
    runpy.run_path(str(EXAMPLES / "stir_pipeline.py"), run_name="__main__")
    joint, osem = (petmr.read(name).array / 4 for name in ("joint.hv", "osem.hv"))
    assert relative_error(joint, truth["pet"].array) < min(
        0.3, relative_error(osem, truth["pet"].array)
    )


def test_scatter_that_stir_simulated_is_found_from_the_data_alone(stir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = (("Energy resolution", "0.145"), ("Reference energy (in keV)", "511"))
    scanner = replace(petmr.find_scanner("ECAT 953"), rings=6, header_lines=lines, name="ring")
    scanner = replace(
        scanner,
        detectors_per_ring=128,
        max_bins=63,
        bin_size_mm=9.5,
        aliases=(),
        view_offset_degrees=0,
    )
    geometry = petmr.SinogramGeometry.for_scanner(scanner, max_ring_difference=0, bins=47)
    grid, scan = geometry.grid(), petmr.PetScan(energy_window_kev=(430, 610))
    x, y, _ = np.moveaxis(grid.positions(), -1, 0)
    body = np.hypot(x - 20, y) < 90
    activity, mu_map = petmr.Image(body * (1 + (x > 50)), grid), petmr.Image(0.096 * body, grid)
    blank = petmr.Sinogram(np.ones(geometry.shape), geometry, scan=scan)
    simulation, output = stir.SingleScatterSimulation(), petmr_stir.to_stir(blank)
    simulation.set_template_proj_data_info(output.get_proj_data_info())
    simulation.set_exam_info(output.get_exam_info())
    simulation.set_activity_image_sptr(petmr_stir.to_stir(activity))
    simulation.set_density_image_sptr(petmr_stir.to_stir(mu_map))
    simulation.set_output_proj_data_sptr(output)
    simulation.set_up()
    simulation.process_data()
    norm = np.random.default_rng(0).uniform(0.5, 1.5, geometry.shape)
    norm[::7, 20] = 0
    norm = petmr.Sinogram(norm, geometry)
    trues = norm.array * petmr.pet_channel(blank, mu_map=mu_map).operator(activity.array)
    scatter = petmr_stir.from_stir(output).array * norm.array
    scatter *= 0.4 * trues.sum() / scatter.sum()
    prompts = replace(blank, array=trues + scatter + 2 * norm.array)
    randoms = replace(norm, array=2 * norm.array)
    pet = petmr.pet_channel(prompts, norm=norm, mu_map=mu_map, randoms=randoms, scatter="stir")
    assert relative_error(pet.noise.background - randoms.array, scatter) < 0.15
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", priors.NAMES)
def test_the_stored_priors_are_what_stir_computes(stir, name):
    value, gradient = priors.computed_by(stir, name)
    stored = np.load(priors.ARRAYS)
    assert value == pytest.approx(stored[f"{name} value"], rel=1e-6)
    assert relative_error(gradient, stored[f"{name} gradient"]) < 1e-6
