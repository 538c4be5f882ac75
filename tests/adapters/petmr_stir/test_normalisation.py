"""STIR's normalisation objects, against ``OSMAPOSL`` with the same ones."""

from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_stir import channel_from_stir, estimate_scatter, from_stir, to_stir
from tests.checks import relative_error
from tests.phantoms import GEOMETRY
from tests.stir_reference import with_timing

GRID = GEOMETRY.grid()
SCAN = petmr.PetScan(energy_window_kev=(430, 610))
X, Y, Z = np.moveaxis(GRID.positions(), -1, 0)
BODY = (np.hypot(X - 12, Y + 6) < 40) * np.where(Z > 0, 1, 0.7)
"""Like none of its mirror images."""


def sinogram(geometry=GEOMETRY, seed=0):
    values = 1 + np.random.default_rng(seed).random(geometry.shape)
    return to_stir(petmr.Sinogram(values, geometry, scan=SCAN))


def water(grid=GRID):
    return to_stir(petmr.resample(petmr.Image(0.096 * BODY, GRID), grid))


def matrix(stir, *without):
    made = stir.ProjMatrixByBinUsingRayTracing()
    for symmetry in without:
        getattr(made, f"set_do_symmetry_{symmetry}")(False)
    return made


def ray_tracer(stir):
    return stir.ProjectorByBinPairUsingProjMatrixByBin(matrix(stir))


def attenuation(stir, *without):
    tracer = stir.ForwardProjectorByBinUsingProjMatrixByBin(matrix(stir, *without))
    return stir.BinNormalisationFromAttenuationImage(water(), tracer)


NORMALISATIONS = {
    "trivial": lambda stir: stir.TrivialBinNormalisation(),
    "factors": lambda stir: stir.BinNormalisationFromProjData(sinogram(seed=1)),
    "attenuation": attenuation,
}


def osmaposl(stir, prompts, normalisation):
    objective = stir.PoissonLogLikelihoodWithLinearModelForMeanAndProjData3DFloat()
    objective.set_input_data(prompts)
    objective.set_projector_pair_sptr(ray_tracer(stir))
    objective.set_normalisation_sptr(normalisation)
    method, image = stir.OSMAPOSLReconstruction3DFloat(), water()
    image.fill(1.0)
    method.set_objective_function(objective)
    method.set_num_subiterations(2)
    method.set_disable_output(True)
    method.set_up(image)
    method.reconstruct(image)
    return image.as_array()


def mlem(channel):
    solver = petmr.get_solver("separate", {"iterations": 2, "filter_fwhm_mm": 0, "subsets": 1})
    start = {"pet": petmr.Image(np.ones(GRID.shape), channel.grid)}
    return petmr.reconstruct(petmr.Study({"pet": channel}), "none", solver, initial=start)["pet"]


def projected(stir, geometry):
    data, pair = sinogram(geometry), ray_tracer(stir)
    pair.set_up(data.get_proj_data_info(), water())
    pair.get_forward_projector().forward_project(data, water())
    return data


@pytest.mark.parametrize(
    ("kind", "position"),
    [("trivial", "FFS"), ("factors", "HFP"), *(("attenuation", p) for p in ("HFS", "FFP"))],
)
def test_each_gives_osmaposls_image_in_the_datas_place(stir, kind, position):
    geometry = replace(GEOMETRY, patient_position=position)
    prompts, make = projected(stir, geometry), NORMALISATIONS[kind]
    # The image says head first and supine, which STIR ignores.
    ours = mlem(channel_from_stir(prompts, ray_tracer(stir), water(), normalisation=make(stir)))
    assert ours.grid.matches(geometry.grid())
    assert relative_error(to_stir(ours).as_array(), osmaposl(stir, prompts, make(stir))) < 1e-4


@pytest.mark.parametrize("kind", ["factors", "attenuation"])
def test_each_serves_time_of_flight_as_in_osmaposl(stir, kind):
    geometry = with_timing(GEOMETRY, 5, 400, 400)
    prompts, make = projected(stir, geometry), NORMALISATIONS[kind]
    if kind == "factors":
        factors = sinogram(replace(geometry, tof_bins=1), 1)
        make = lambda stir: stir.BinNormalisationFromProjData(factors)  # noqa: E731
    ours = mlem(channel_from_stir(prompts, ray_tracer(stir), water(), normalisation=make(stir)))
    # Its sensitivity has no timing bins, and ours is the sum over them.
    assert relative_error(to_stir(ours).as_array(), osmaposl(stir, prompts, make(stir))) < 5e-3


@pytest.mark.parametrize("swaps", [(), ("swap_segment",)])
@pytest.mark.parametrize(
    "mirrors", [(), ("90degrees_min_phi",), ("90degrees_min_phi", "180degrees_min_phi")]
)
def test_attenuation_may_have_other_symmetries_than_the_projectors(stir, mirrors, swaps):
    prompts, plain = sinogram(), channel_from_stir(sinogram(), ray_tracer(stir), water())
    normalisation = attenuation(stir, *mirrors, *swaps)
    channel = channel_from_stir(prompts, ray_tracer(stir), water(), normalisation=normalisation)
    expected = plain.operator(BODY) * np.exp(-plain.operator(0.0096 * BODY))
    assert relative_error(channel.operator(BODY), expected) < 1e-3


def test_attenuation_may_share_the_projector_and_have_its_own_grid(stir):
    mu_map, found = water(GEOMETRY.grid((9, 25, 21), (4, 5, 6))), []
    shared = ray_tracer(stir)
    for pair, tracing in ((shared, shared), (ray_tracer(stir), ray_tracer(stir))):
        tracer = tracing.get_forward_projector()
        normalisation = stir.BinNormalisationFromAttenuationImage(mu_map, tracer)
        channel = channel_from_stir(sinogram(), pair, water(), normalisation=normalisation)
        found.append(channel.operator(BODY))
    assert relative_error(*found) < 1e-6


def test_a_factor_of_zero_is_a_gap(stir):
    values = 1 + np.random.default_rng(0).random(GEOMETRY.shape)
    values[::7, 12] = 0
    normalisation = stir.BinNormalisationFromProjData(to_stir(petmr.Sinogram(values, GEOMETRY)))
    plain, channel = (
        channel_from_stir(sinogram(), ray_tracer(stir), water(), normalisation=each)
        for each in (None, normalisation)
    )
    expected = plain.operator(BODY) / np.where(values > 0, values, np.inf)
    assert relative_error(channel.operator(BODY), expected) < 1e-6


def test_what_cannot_be_a_normalisation_is_refused(stir):
    def filled(value):
        factors = sinogram()
        factors.fill(np.full(factors.as_array().shape, value, np.float32))
        return stir.BinNormalisationFromProjData(factors)

    narrow = stir.BinNormalisationFromProjData(sinogram(replace(GEOMETRY, bins=21)))
    for normalisation, words in (
        (sinogram(), "is no normalisation"),
        (narrow, "does not fit the prompts"),
        (stir.BinNormalisationFromProjData(), "projection data not set"),
        (filled(0.0), "no bin that counts"),
        *((filled(value), "negative or not numbers") for value in (-1.0, np.nan)),
    ):
        with pytest.raises(petmr.InputError, match=words):
            channel_from_stir(sinogram(), ray_tracer(stir), water(), normalisation=normalisation)


def test_scatter_refuses_the_attenuation_object(stir):
    with pytest.raises(petmr.InputError, match="is the attenuation"):
        estimate_scatter(sinogram(), water(), normalisation=attenuation(stir))


def lying(stir, data, position):
    exam = data.get_exam_info().clone()
    exam.patient_position = stir.PatientPosition(getattr(stir.PatientPosition, position))
    turned = stir.ProjDataInMemory(exam, data.get_proj_data_info())
    turned.fill(np.ascontiguousarray(data.as_array()))
    return turned


@pytest.mark.filterwarnings("ignore:the energy resolution", "ignore:the tails")
def test_scatter_is_the_same_however_the_patient_lay(stir):
    scanner = replace(GEOMETRY.scanner, rings=2, detectors_per_ring=48, inner_radius_mm=300)
    geometry = petmr.SinogramGeometry.for_scanner(replace(scanner, ring_spacing_mm=40), bins=15)
    prompts, randoms = sinogram(geometry) * 3.0, sinogram(geometry)
    mu_map = water(geometry.grid((3, 11, 11), (20, 12, 12)))
    expected = estimate_scatter(prompts, mu_map, randoms=randoms)
    assert from_stir(expected).array.sum() > 0
    turned, trivial = lying(stir, prompts, "FFDL"), stir.TrivialBinNormalisation()
    found = estimate_scatter(turned, mu_map, normalisation=trivial, randoms=randoms)
    assert relative_error(found.as_array(), expected.as_array()) < 1e-5


def test_a_patient_on_one_side_is_not_placed_as_supine(stir):
    with pytest.raises(petmr.InputError, match=r"on one side \(FFDR\)"):
        channel_from_stir(lying(stir, sinogram(), "FFDR"), ray_tracer(stir), water())
