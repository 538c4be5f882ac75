import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
import petmr_sirf
from petmr_sirf import from_sirf, to_sirf
from petmr_sirf.containers import filled, memory_of
from tests.checks import assert_adjoint, random_array, relative_error
from tests.phantoms import GEOMETRY, rods
from tests.plugins.petmr_classical.test_solvers import ProximalRidge
from tests.stir_reference import mmr

EXAMPLES = Path(__file__).parents[3] / "examples"
BODY = rods(GEOMETRY.grid(), 1, 1, 1).array > 0.5


@pytest.fixture
def configure(pet, scan, truth):
    """Gives a model every term that SIRF has. Returns the prompts and a uniform image."""

    def apply(model):
        prompts, background = (to_sirf(scan[0][name]) for name in ("prompts.hs", "background.hs"))
        efficiency = 0.4 + 0.1 * np.random.default_rng(0).random(GEOMETRY.shape)
        factors = to_sirf(petmr.Sinogram(efficiency, GEOMETRY))
        sensitivity, blur = (
            pet.AcquisitionSensitivityModel(factors),
            pet.SeparableGaussianImageFilter(),
        )
        blur.set_fwhms((5, 5, 5))
        model.set_acquisition_sensitivity(sensitivity)
        model.set_image_data_processor(blur)
        model.set_additive_term(background)
        model.set_background_term(background * 0.5)
        image = to_sirf(truth["pet"]).get_uniform_copy(1)
        model.set_up(prompts, image)
        return prompts, image

    return apply


def test_a_parallelproj_model_back_projects_afresh_each_time(pet, scan, truth):
    model, prompts = pet.AcquisitionModelUsingParallelproj(), to_sirf(scan[0]["prompts.hs"])
    model.set_up(prompts, to_sirf(truth["pet"]))
    operator = petmr_sirf.channel_from_sirf(model, prompts).operator
    ones = np.ones(GEOMETRY.shape, np.float32)
    assert np.allclose(operator.H(ones), operator.H(ones), rtol=1e-5)
    assert_adjoint(operator, 1e-3)  # its two directions round differently at 45°


def test_containers_cross_both_ways_whatever_the_storage_scheme(pet, truth, tmp_path):
    sinogram = petmr.Sinogram(random_array(GEOMETRY.shape), GEOMETRY)
    data, image = to_sirf(sinogram), to_sirf(truth["pet"])
    assert not list(tmp_path.iterdir())
    assert pet.AcquisitionData.get_storage_scheme() == "file"
    assert np.array_equal(from_sirf(data).array, sinogram.array)
    assert from_sirf(data).geometry == GEOMETRY
    assert np.allclose(image.as_array(), 4 * truth["pet"].array)
    assert np.allclose(from_sirf(image, unit="counts/mm").array, truth["pet"].array)
    assert from_sirf(image).grid.matches(truth["pet"].grid)


@pytest.mark.parametrize("subsets", [1, 4])
def test_our_osem_over_a_sirf_model_is_osmaposl(pet, configure, subsets):
    model = pet.AcquisitionModelUsingRayTracingMatrix()
    prompts, image = configure(model)
    model.num_subsets = subsets
    channel = petmr_sirf.channel_from_sirf(model, prompts)
    solver = {"iterations": 3, "filter_fwhm_mm": 0, "subsets": 1 if subsets == 1 else None}
    ours = petmr.reconstruct(
        petmr.Study({"pet": channel}),
        "none",
        petmr.get_solver("separate", solver),
        initial={"pet": from_sirf(image, unit="counts/mm")},
    )
    assert_adjoint(channel.operator)

    objective = pet.make_Poisson_loglikelihood(prompts, acq_model=model)
    osmaposl = pet.OSMAPOSLReconstructor()
    osmaposl.set_objective_function(objective)
    osmaposl.set_num_subsets(subsets)
    osmaposl.set_num_subiterations(3 * subsets)
    osmaposl.set_up(image)
    osmaposl.reconstruct(image)
    assert relative_error(to_sirf(ours["pet"]).as_array(), image.as_array()) < 1e-3


def test_time_of_flight_as_a_model_and_through_a_study_file(pet, toolkit_backend, tmp_path):
    template = pet.AcquisitionData("GE Discovery 690", 47, 23, 48, 11)
    image = template.create_uniform_image(0, 21)
    values = np.zeros(image.shape, np.float32)
    values[20:26, 3:8, 11:16] = 50
    matrix = pet.RayTracingMatrix()
    matrix.set_num_tangential_LORs(2)
    matrix.set_restrict_to_cylindrical_FOV(False)
    model = pet.AcquisitionModelUsingMatrix(matrix)
    model.set_up(template, image)
    model.forward(image.fill(values)).write("tof.hs")
    (tmp_path / "study.toml").write_text(
        '[channels.pet]\nmodality = "pet"\ndata = "tof.hs"\nshape = [47, 21, 21]\n'
        f'patient_position = "HFS"\nbackend = "{toolkit_backend}"'
    )
    wrapped = petmr_sirf.channel_from_sirf(
        model, pet.AcquisitionData("tof.hs"), patient_position="HFS"
    )
    loaded = petmr.load_study("study.toml").channels["pet"]
    assert wrapped.data.shape == (6, 381, 47, 5)
    assert np.array_equal(loaded.data, wrapped.data)
    assert relative_error(wrapped.data[..., ::-1], wrapped.data) > 0.01, "the bins' order matters"
    for channel in (wrapped, loaded):
        assert (
            relative_error(channel.operator(values / image.voxel_sizes()[2]), channel.data) < 1e-4
        )
    assert_adjoint(loaded.operator)


def test_our_model_has_the_timing_bins_of_sirfs(pet):
    # Direct planes alone: before STIR 6.4, the ray tracer misplaces the timing of oblique ones.
    template = pet.AcquisitionData("GE Discovery 690", 3, 1, 48, 5)
    image = template.create_uniform_image(0, 61)
    z, y, x = np.indices(image.shape)
    image.fill(np.exp(-((z - 20) ** 2 + (y - 22) ** 2 + (x - 36) ** 2) / 60, dtype=np.float32))
    theirs, ours = pet.AcquisitionModelUsingRayTracingMatrix(), petmr_sirf.NativeAcquisitionModel()
    theirs.set_num_tangential_LORs(2)
    for model in (theirs, ours):
        model.set_up(template, image)
    expected, part = theirs.forward(image), ours.forward(image, 1, 3)
    assert expected.shape[0] == 11
    assert relative_error(ours.forward(image).as_array(), expected.as_array()) < 0.01
    assert relative_error(part.as_array()[:, :, 1::3], expected.as_array()[:, :, 1::3]) < 0.01
    assert part.dot(expected) == pytest.approx(image.dot(ours.backward(expected, 1, 3)), rel=1e-4)


def mlem(model, prompts, image):
    sensitivity = model.backward(prompts.get_uniform_copy(1)).maximum(1e-6)
    for _ in range(8):
        image = image * model.backward(prompts / model.forward(image)) / sensitivity
    return image.as_array()


def test_a_hand_written_loop_gives_the_same_image_with_our_model(pet, configure, truth):
    theirs, ours = pet.AcquisitionModelUsingRayTracingMatrix(), petmr_sirf.NativeAcquisitionModel()
    theirs.set_num_tangential_LORs(2)
    (_, start), _ = configure(theirs), configure(ours)
    # Noise-free, since any two projectors spread the noise of so few counts differently.
    prompts = theirs.forward(to_sirf(truth["pet"]))
    expected, image = (mlem(model, prompts, start) for model in (theirs, ours))
    assert relative_error(image[BODY], expected[BODY]) < 0.02
    constants = [model.get_constant_term().as_array() for model in (ours, theirs)]
    assert relative_error(*constants) < 1e-6
    assert ours.norm() == pytest.approx(theirs.norm(num_iter=8), rel=0.02)


def test_our_model_has_sirfs_subsets_outputs_and_linear_part(configure, truth):
    model = petmr_sirf.NativeAcquisitionModel()
    prompts, _ = configure(model)
    image, linear = to_sirf(truth["pet"]), model.get_linear_acquisition_model()
    with pytest.raises(petmr.InputError, match="not linear"):
        model.direct(image)
    whole, out = linear.direct(image).as_array(), prompts.clone()
    linear.num_subsets, linear.subset_num = 5, 2
    linear.direct(image, out=out)
    assert np.allclose(out.as_array()[:, :, 2::5], whole[:, :, 2::5])
    assert np.count_nonzero(out.as_array().any(axis=(0, 1, 3))) == 10
    assert out.dot(prompts) == pytest.approx(image.dot(linear.adjoint(prompts)), rel=1e-4)
    channel = petmr_sirf.channel_from_sirf(model, prompts)
    expected = from_sirf(model.forward(image)).array
    assert (
        relative_error(channel.operator(truth["pet"].array) + channel.noise.background, expected)
        < 1e-5
    )


@pytest.mark.parametrize(
    "prior", ["quadratic", petmr.get_prior("mutual-quadratic", {"guided_by": {"pet": ["t1"]}})]
)
def test_a_priors_gradient_is_the_derivative_of_its_value_in_sirfs_units(pet, study, truth, prior):
    wrapped = petmr_sirf.SirfPrior(prior, study, images=truth).set_penalisation_factor(3)
    image = to_sirf(truth["pet"])
    wrapped.set_up(image)
    slope = wrapped.get_gradient(image)
    step = slope * (0.05 * image.norm() / slope.norm())
    assert (wrapped(image + step) - wrapped.value(image - step)) / 2 == pytest.approx(
        slope.dot(step), rel=2e-3
    )


def test_a_proximal_map_minimises_its_objective_in_sirfs_units(pet, study, truth):
    image = to_sirf(truth["pet"])
    wrapped = petmr_sirf.SirfPrior(ProximalRidge(), study).set_penalisation_factor(2)
    weight = 0.3 * 2 * 20 / 4**2  # the value is 2 × 10 ‖x / 4 − 1‖²
    expected = (image.as_array() + weight * 4) / (1 + weight)
    assert relative_error(wrapped.proximal(image, 0.3).as_array(), expected) < 1e-6
    with pytest.raises(petmr.InputError, match="has no gradient"):
        wrapped.gradient(image)


def test_the_example_script(pet, study_file, truth, monkeypatch):
    monkeypatch.chdir(study_file.parent)
    try:
        runpy.run_path(str(EXAMPLES / "sirf_pipeline.py"), run_name="__main__")
    finally:
        pet.AcquisitionData.set_storage_scheme("file")
    errors = {
        name: relative_error(petmr.read(f"{name}.hv").array / 4, truth["pet"].array)
        for name in ("mlem", "guided", "joint")
    }
    assert max(errors["guided"], errors["joint"]) < min(0.3, errors["mlem"])


@pytest.mark.filterwarnings("ignore:the list-mode file is shorter")
def test_measured_mmr_files_are_read_as_stir_reads_them(pet, test_data):
    events, norm = (test_data / "pet_mmr" / n for n in ("small_listmode_file.l.hdr", "norm.n.hdr"))
    window_s = (0.125, 0.5)  # exact in float32, to which SIRF rounds: its 0.1 starts a tick late
    window = petmr.read(events, {"time_window_s": window_s})
    assert np.array_equal(window.array, mmr.histogram(pet, events, (11, 60), window_s))
    assert np.allclose(petmr.read(norm).array, mmr.efficiencies(pet, norm, (11, 60)), 1e-5, 0)


def test_filling_an_images_memory_equals_sirfs_own_fill(pet, truth):
    image = to_sirf(truth["pet"])
    values = np.asfortranarray(random_array(image.shape), np.float64)
    assert np.array_equal(filled(image.clone(), values).as_array(), image.fill(values).as_array())
    assert np.array_equal(memory_of(image), values)


@pytest.mark.parametrize("native", [False, True])
def test_an_image_lies_along_the_datas_gantry_whichever_position_it_records(pet, native):
    geometry = replace(GEOMETRY, patient_position="FFP")
    grid = GEOMETRY.grid()
    x = np.exp(-np.sum((grid.positions() - (20, -12, 4)) ** 2, axis=-1) / 300)
    prompts = to_sirf(petmr.Sinogram(np.ones(geometry.shape), geometry))
    ray_tracer = pet.AcquisitionModelUsingRayTracingMatrix
    model = petmr_sirf.NativeAcquisitionModel() if native else ray_tracer()
    model.set_up(prompts, to_sirf(petmr.Image(x, grid)))
    channel = petmr_sirf.channel_from_sirf(model, prompts)
    assert channel.grid.matches(geometry.grid())
    expected = petmr.pet_projector(geometry, geometry.grid())(x)
    assert relative_error(channel.operator(x), expected) < 0.05
