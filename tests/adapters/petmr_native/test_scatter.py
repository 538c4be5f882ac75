"""The reference is a photon Monte Carlo, which shares no code with the estimate."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import quad

import petmr_plugins as petmr
import petmr_sirf
import petmr_stir
from petmr_native.scatter.compton import Acceptance, cross_section, deflection
from petmr_native.scatter.estimate import estimate_scatter
from petmr_native.scatter.lattice import Sampling
from petmr_native.scatter.simulation import _POINTS, Simulation
from tests.checks import relative_error

RADIUS_MM, WINDOW_KEV, RESOLUTION, WATER_PER_MM = 330.0, (430.0, 610.0), 0.145, 0.0096
SCANNER = petmr.Scanner(
    name="ideal cylinder",
    rings=12,
    detectors_per_ring=168,
    inner_radius_mm=RADIUS_MM,
    interaction_depth_mm=0,
    ring_spacing_mm=20,
    bin_size_mm=6,
    max_bins=81,
    energy_resolution=RESOLUTION,
    header_lines=(("Energy resolution", str(RESOLUTION)),),
)
GEOMETRY = petmr.SinogramGeometry.for_scanner(SCANNER)
SCAN = petmr.PetScan(energy_window_kev=WINDOW_KEV)
CENTRE_MM, HALF_AXES_MM = np.array([12.0, -8.0]), np.array([115.0, 85.0])
"""Of an endless elliptical cylinder of water, as the gantry's (x, y)."""
DRAWS, BOX_MM, STEEPEST = 8_000_000, (*HALF_AXES_MM, 240), 0.7
DECAYS_PER_MM3 = DRAWS / (8 * np.prod(BOX_MM)) / STEEPEST


def is_water(x, y):
    return np.hypot(*((np.stack([x, y], -1) - CENTRE_MM) / HALF_AXES_MM).T).T < 1


def activity_at(x, y, z):
    """Higher on one side, and towards one end."""
    return is_water(x, y) * np.where(x > 40, 1, 0.4) * np.where(z > 0, 1, 0.6)


def klein_nishina(cosine, energy=1.0):
    """Per steradian, in classical electron radii squared."""
    kept = 1 / (1 + energy * (1 - cosine))
    return kept**2 * (kept + 1 / kept - 1 + cosine**2) / 2


def integrated(energy):
    return 2 * np.pi * quad(klein_nishina, -1, 1, (energy,))[0]


def way_out(places, directions, centre, half_axes):
    start, step = (places[:, :2] - centre) / half_axes, directions[:, :2] / half_axes
    a, b, c = (np.einsum("ij,ij->i", *pair) for pair in ((step, step), (start, step), (start,) * 2))
    return (np.sqrt(np.abs(b**2 - a * (c - 1))) - b) / a


def in_window(energies, rng):
    kev = 511 * rng.normal(energies, RESOLUTION / 2.3548 * np.sqrt(energies))
    return (WINDOW_KEV[0] < kev) & (kev < WINDOW_KEV[1])


def follow(places, directions, rng):
    """Where each photon meets the detectors, how often it scattered, and whether it counts."""
    places, directions, moving = places.copy(), directions.copy(), np.arange(len(places))
    energies, scatterings = np.ones(len(places)), np.zeros(len(places), int)
    known = np.linspace(0.6, 1, 9)
    mu = WATER_PER_MM * np.array([integrated(each) for each in known]) / integrated(1)
    while len(moving):
        free = rng.exponential(1 / np.interp(energies[moving], known, mu))
        hits = free < way_out(places[moving], directions[moving], CENTRE_MM, HALF_AXES_MM)
        moving, free = moving[hits], free[hits]
        cosines, waiting = np.empty(len(moving)), np.arange(len(moving))
        while len(waiting):
            cosines[waiting] = rng.uniform(-1, 1, len(waiting))
            chance = klein_nishina(cosines[waiting], energies[moving[waiting]])
            waiting = waiting[rng.random(len(waiting)) > chance]
        energies[moving] /= 1 + energies[moving] * (1 - cosines)
        can_count = energies[moving] > known[0]
        moving, free, cosines = moving[can_count], free[can_count], cosines[can_count, None]
        before = directions[moving]
        places[moving] += free[:, None] * before
        aside = np.cross(before, rng.normal(size=before.shape))
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
        directions[moving] = cosines * before + np.sqrt(1 - cosines**2) * aside
        scatterings[moving] += 1
    places += way_out(places, directions, 0, RADIUS_MM)[:, None] * directions
    counts = in_window(energies, rng) & (energies > known[0]) & (np.abs(places[:, 2]) < 120)
    return places, scatterings, counts


class Pairs(NamedTuple):
    ends: np.ndarray
    """(2, pair, 3), as (x, y, z)."""
    scatterings: np.ndarray

    def sinogram(self, chosen, geometry=GEOMETRY):
        scanner, (x, y, z) = geometry.scanner, np.moveaxis(self.ends[:, chosen], -1, 0)
        count = scanner.detectors_per_ring
        detectors = np.rint(np.arctan2(x, -y) * count / (2 * np.pi)).astype(int) % count
        rings = np.floor(z / scanner.ring_spacing_mm + scanner.rings / 2).astype(int)
        inside = ((rings >= 0) & (rings < scanner.rings)).all(axis=0)
        counts = np.zeros((count, count, scanner.rings, scanner.rings))
        np.add.at(counts, (*detectors[:, inside], *rings[:, inside]), 1)
        counts += counts.transpose(1, 0, 3, 2)
        view, offset = np.indices(geometry.shape[:2])
        offset -= geometry.bins // 2
        lines = counts[
            (view + offset // 2) % count, (view - (offset + 1) // 2 + count // 2) % count
        ]
        return np.concatenate([lines.diagonal(s[0], 2, 3) for s in geometry.segments], axis=2)


@pytest.fixture(scope="module")
def pairs():
    rng, found, batch = np.random.default_rng(0), [], 100_000
    for _ in range(DRAWS // batch):
        places = rng.uniform(-1, 1, (batch, 3)) * BOX_MM + (*CENTRE_MM, 0)
        places = places[rng.random(batch) < activity_at(*places.T)]
        along, angle = rng.uniform((-STEEPEST, 0), (STEEPEST, 2 * np.pi), (len(places), 2)).T
        across = np.sqrt(1 - along**2)
        directions = np.c_[across * np.cos(angle), across * np.sin(angle), along]
        first, before, counts = follow(places, directions, rng)
        second, after, both = follow(places[counts], -directions[counts], rng)
        found.append((np.array([first[counts], second])[:, both], (before[counts] + after)[both]))
    ends, scatterings = zip(*found, strict=True)
    return Pairs(np.concatenate(ends, axis=1), np.concatenate(scatterings))


def ideal_norm(geometry):
    """The counts for each decay per mm²: two crystals' areas × cos × cos / (2π distance²)."""
    scanner, chords = geometry.scanner, 2 * np.sqrt(RADIUS_MM**2 - geometry.bin_offsets_mm**2)
    apart = np.concatenate([[s[0] * scanner.ring_spacing_mm] * s.planes for s in geometry.segments])
    area = 2 * np.pi * RADIUS_MM / scanner.detectors_per_ring * scanner.ring_spacing_mm
    distances = np.hypot(chords[:, None], apart)
    cosines = chords[:, None] ** 2 / (2 * RADIUS_MM * distances)
    counted = in_window(np.ones(100_000), np.random.default_rng(1)).mean()
    norm = (counted * area * cosines / distances) ** 2 / (2 * np.pi)
    return np.broadcast_to(norm, geometry.shape).astype(np.float32)


def on_grid(function, geometry):
    """Voxel means of a function of the gantry's (x, y, z). Head first, z runs against LPS."""
    grid, shifts = geometry.grid(), np.array([-2.0, 0.0, 2.0])
    x, y, z = np.moveaxis(grid.positions(), -1, 0)
    values = [function(x + i, y + j, k - z) for i in shifts for j in shifts for k in (-1, 1)]
    return petmr.Image(np.mean(values, axis=0), grid)


@cache
def water(geometry=GEOMETRY):
    return on_grid(lambda x, y, _: 10 * WATER_PER_MM * is_water(x, y), geometry)


def estimate(counts, geometry=GEOMETRY, *, randoms_share=0.3, scatter="native", **options):
    """From `counts`, to which randoms are added."""
    randoms = np.full(geometry.shape, randoms_share * counts.mean())
    prompts = counts + np.random.default_rng(2).poisson(randoms)
    arguments = {
        "norm": petmr.Sinogram(ideal_norm(geometry), geometry),
        "randoms": petmr.Sinogram(randoms, geometry),
        "mu_map": water(geometry),
    }
    data = petmr.Sinogram(prompts, geometry, scan=SCAN)
    return petmr.pet_channel(data, scatter=scatter, **arguments | options).scatter.array


@cache
def through_body(geometry=GEOMETRY):
    return petmr.pet_projector(geometry, geometry.grid())(water(geometry).array) > 1


def ratio(found, expected, where=True):
    return found.sum(where=where, dtype=float) / expected.sum(where=where, dtype=float)


def profiles(sinogram):
    """Across the bins in three directions; along the axis; and over the ring difference."""
    across = sinogram.sum(axis=2).reshape(3, -1, 9, GEOMETRY.bins // 9).sum(axis=(1, 3))
    apart = np.concatenate([[s[0]] * s.planes for s in GEOMETRY.segments])
    heights = np.concatenate([2 * np.arange(s.planes) + abs(s[0]) for s in GEOMETRY.segments])
    planes = sinogram.sum(axis=(0, 1))
    return across, np.bincount(heights // 4, planes), np.bincount((apart + 11) // 4, planes)


def shape_error(found, expected):
    return max(map(relative_error, profiles(found), profiles(expected)))


@pytest.fixture(scope="module", autouse=True)
def _few_scatter_points():
    """They take most of the time, and these tests sum over many bins."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("petmr_native.scatter.simulation._POINTS", 400)
        yield


@pytest.fixture(scope="module")
def trues(pairs):
    return pairs.sinogram(pairs.scatterings == 0)


@pytest.fixture(scope="module")
def scattered(pairs):
    return pairs.sinogram(pairs.scatterings > 0)


@pytest.fixture(scope="module")
def plain(trues, scattered):
    return estimate(trues + scattered)


@pytest.mark.parametrize("energy", [0.05, 1 / 3, 0.8, 1.0])
def test_the_total_cross_section_is_the_integral_of_the_differential(energy):
    assert cross_section(energy) == pytest.approx(integrated(energy), rel=1e-9)


def test_the_cross_section_gives_thomsons_limit_and_the_attenuation_of_water():
    assert cross_section(1e-3) == pytest.approx(8 * np.pi / 3, rel=3e-3)
    electrons_per_mm3, radius_mm = 10 * 6.02214e23 / 18.015 / 1000, 2.81794e-12
    per_mm = cross_section(1.0) * radius_mm**2 * electrons_per_mm3
    assert per_mm == pytest.approx(WATER_PER_MM, rel=5e-3)


def test_deflection_is_the_differential_as_a_probability():
    turns = np.linspace(0, 2, 21)
    assert np.allclose(deflection(turns), klein_nishina(1 - turns) / integrated(1))


@pytest.mark.parametrize("turn", [0.05, 0.2, 0.3])
def test_the_acceptance_is_that_of_blurred_energies(turn):
    rng, ones = np.random.default_rng(0), np.ones(200_000)
    expected = in_window(ones / (1 + turn), rng).mean() / in_window(ones, rng).mean()
    assert Acceptance(WINDOW_KEV, RESOLUTION)(np.array(turn)) == pytest.approx(expected, abs=4e-3)


@pytest.mark.parametrize(
    ("window", "resolution"),
    [
        ((430, 610), 0.145),
        ((425, 650), 0.1),
        ((350, 650), 0.25),
        ((250, 750), 0.2),
        ((450, 600), 0),
    ],
)
def test_the_kernels_polynomials_follow_the_physics(window, resolution):
    acceptance = Acceptance(window, resolution)
    turns, (logarithm, more) = acceptance.turns, acceptance.series()
    places = turns / turns[-1]
    assert relative_error(np.exp(np.polyval(logarithm, places)), acceptance.counted()) < 0.02
    expected = [integrated(1 / (1 + turn)) / integrated(1) for turn in turns[::20]]
    assert np.allclose(1 + np.polyval(more, places[::20]), expected, rtol=0.01)


def test_the_monte_carlos_trues_are_attenuated_line_integrals(trues):
    projector = petmr.pet_projector(GEOMETRY, GEOMETRY.grid())
    expected = DECAYS_PER_MM3 * projector(on_grid(activity_at, GEOMETRY).array)
    expected *= ideal_norm(GEOMETRY) * np.exp(-projector(water().array) / 10)
    assert shape_error(trues, expected) < 0.03


@pytest.mark.parametrize("most", [1, 99], ids=["single", "multiple too"])
def test_the_simulation_has_the_monte_carlos_scale_and_shape(pairs, most, monkeypatch):
    monkeypatch.setattr("petmr_native.scatter.simulation._POINTS", _POINTS)
    if most == 1:
        monkeypatch.setattr("petmr_native.scatter.simulation._AGAIN", 0)
    activity, acceptance = on_grid(activity_at, GEOMETRY), Acceptance(WINDOW_KEV, RESOLUTION)
    simulation = Simulation(water().array / 10, activity.grid, GEOMETRY, acceptance)
    decays = DECAYS_PER_MM3 * activity.array
    table = simulation(decays[0], decays, decays[-1]).sum(axis=0)
    found = Sampling(simulation.lattice, GEOMETRY)(table, ideal_norm(GEOMETRY))
    expected = pairs.sinogram((pairs.scatterings > 0) & (pairs.scatterings <= most))
    assert ratio(found, expected) == pytest.approx(1, abs=0.03)
    assert shape_error(found, expected) < 0.06


def test_scatter_is_found_from_the_data_alone(plain, scattered):
    assert ratio(plain, scattered, through_body()) == pytest.approx(1, abs=0.04)
    assert shape_error(plain, scattered) < 0.05


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_the_estimate_follows_the_tails(trues, scattered, factor):
    found = estimate(trues + factor * scattered)
    assert ratio(found, factor * scattered, through_body()) == pytest.approx(1, abs=0.08)


def test_tails_that_the_mu_map_cannot_explain_give_a_warning(trues, scattered):
    with pytest.warns(petmr.PetmrWarning, match=r"tails of the data hold [23]\S* times"):
        found = estimate(trues + 3 * scattered)
    assert ratio(found, 3 * scattered) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("bins", [45, 39, 29], ids=["small", "almost none", "a truncated body"])
def test_it_is_sound_whatever_the_tails(pairs, bins):
    narrow = replace(GEOMETRY, bins=bins)
    found = estimate(pairs.sinogram(slice(None), narrow), narrow, mu_map=water())
    expected = pairs.sinogram(pairs.scatterings > 0, narrow)
    assert ratio(found, expected) == pytest.approx(1, abs=0.1)


def test_arms_that_the_mu_map_lacks_are_not_taken_for_scatter(trues, scattered):
    arms = on_grid(lambda x, y, _: 0.3 * (np.hypot(np.abs(x) - 175, y) < 35), GEOMETRY)
    projector = petmr.pet_projector(GEOMETRY, arms.grid)
    more = DECAYS_PER_MM3 * projector(arms.array) * ideal_norm(GEOMETRY)
    more *= np.exp(-projector(water().array / 10 + WATER_PER_MM / 0.3 * arms.array))
    tails = ~through_body()
    assert ratio(more, scattered, tails) > 1
    found = estimate(trues + scattered + np.random.default_rng(3).poisson(more))
    assert ratio(found, scattered, ~tails) == pytest.approx(1, abs=0.12)


def test_a_tenth_of_the_counts_gives_a_tenth_of_the_scatter(pairs, scattered):
    found = 10 * estimate(pairs.sinogram(slice(None, None, 10)))
    assert ratio(found, scattered, through_body()) == pytest.approx(1, abs=0.07)
    assert shape_error(found, scattered) < 0.1


def test_dead_bins_get_no_scatter_and_the_norms_unit_does_not_matter(trues, scattered, plain):
    alive = np.random.default_rng(4).random((*GEOMETRY.shape[:2], 1)) > 0.1
    norm = petmr.Sinogram(1e3 * alive * ideal_norm(GEOMETRY), GEOMETRY)
    found = estimate(alive * (trues + scattered), norm=norm, randoms_share=0)
    assert not found[~alive[..., 0]].any()
    assert relative_error(found, alive * plain) < 0.05


def test_a_single_slice(pairs):
    direct = petmr.SinogramGeometry.for_scanner(SCANNER, max_ring_difference=0)
    ring = petmr.SinogramGeometry.for_scanner(replace(SCANNER, rings=1))
    counts, expected = (
        pairs.sinogram(chosen, direct).sum(axis=2, keepdims=True)
        for chosen in (slice(None), pairs.scatterings > 0)
    )
    assert ratio(estimate(counts, ring), expected, through_body(ring)) == pytest.approx(1, abs=0.08)


def test_prompts_that_are_all_randoms_have_no_scatter(trues):
    prompts, norm = petmr.Sinogram(trues, GEOMETRY, scan=SCAN), ideal_norm(GEOMETRY)
    with pytest.warns(petmr.PetmrWarning, match="the prompts are all randoms"):
        assert not estimate_scatter(prompts, prompts.array, norm, np.ones_like(norm), water()).any()


def test_air_has_no_scatter(trues):
    prompts, norm = petmr.Sinogram(trues, GEOMETRY, scan=SCAN), ideal_norm(GEOMETRY)
    air = replace(water(), array=0 * water().array)
    with pytest.warns(petmr.PetmrWarning, match="the μ-map is air"):
        assert not estimate_scatter(prompts, 0 * norm, norm, np.ones_like(norm), air).any()


def test_an_unknown_energy_resolution_is_said_and_taken_as_usual(trues, scattered, plain):
    unknown = replace(GEOMETRY, scanner=replace(SCANNER, energy_resolution=None))
    with pytest.warns(petmr.PetmrWarning, match="resolution of ideal cylinder is not known"):
        assert relative_error(estimate(trues + scattered, unknown), plain) < 1e-5


def test_a_study_of_stir_sinograms_gets_it_on_request_only(trues, scattered, tmp_path):
    files = {
        "prompts.hs": petmr.Sinogram(trues + scattered, GEOMETRY, scan=SCAN),
        "norm.hs": petmr.Sinogram(ideal_norm(GEOMETRY), GEOMETRY),
        "randoms.hs": petmr.Sinogram(np.full(GEOMETRY.shape, 1e-9), GEOMETRY),
        "mu_map.hv": water(),
    }
    for name, content in files.items():
        petmr.write(content, tmp_path / name)
    text = (
        '[channels.pet]\nmodality = "pet"\ndata = "prompts.hs"\nnorm = "norm.hs"\n'
        'randoms = "randoms.hs"\nmu_map = "mu_map.hv"\n'
    )
    (tmp_path / "silent.toml").write_text(text)
    (tmp_path / "asking.toml").write_text(text + 'scatter = "native"\n')
    assert petmr.load_study(tmp_path / "silent.toml").channels["pet"].scatter is None
    pet = petmr.load_study(tmp_path / "asking.toml").channels["pet"]
    assert shape_error(pet.scatter.array, scattered) < 0.05
    assert relative_error(pet.noise.background, pet.scatter.array) < 1e-5


def test_single_scatter_has_the_shape_that_stir_simulates(stir, monkeypatch):
    monkeypatch.setattr("petmr_native.scatter.simulation._AGAIN", 0)
    lines = (*SCANNER.header_lines, ("Reference energy (in keV)", "511"))
    scanner = replace(SCANNER, rings=8, detectors_per_ring=48, max_bins=15, header_lines=lines)
    scanner = replace(scanner, bin_size_mm=14)  # STIR spaces its scatter points by this
    geometry = petmr.SinogramGeometry.for_scanner(scanner, max_ring_difference=0)
    grid = geometry.grid((15, 41, 41), (10, 7, 7))
    x, y, z = np.moveaxis(grid.positions(), -1, 0)
    inside = np.abs(z) < 65  # STIR's body ends with the rings
    activity, mu = inside * activity_at(x, y, z), inside * is_water(x, y) * WATER_PER_MM

    ones, theirs = np.ones(geometry.shape, np.float32), stir.SingleScatterSimulation()
    output = petmr_stir.to_stir(petmr.Sinogram(ones, geometry, scan=SCAN))
    theirs.set_template_proj_data_info(output.get_proj_data_info())
    theirs.set_exam_info(output.get_exam_info())
    theirs.set_activity_image_sptr(petmr_stir.to_stir(petmr.Image(activity, grid)))
    theirs.set_density_image_sptr(petmr_stir.to_stir(petmr.Image(10 * mu, grid)))
    theirs.set_output_proj_data_sptr(output)
    theirs.set_up()
    theirs.process_data()
    expected = petmr_stir.from_stir(output).array

    ours = Simulation(mu, grid, geometry, Acceptance(WINDOW_KEV, RESOLUTION))
    table = ours(activity[0], activity, activity[-1]).sum(axis=0)
    found = Sampling(ours.lattice, geometry)(table, ones)
    # Every other bin lies half a view further on, which is far with so few views.
    found, expected = found[:, 1::2], expected[:, 1::2]
    assert relative_error(found / found.sum(), expected / expected.sum()) < 0.05


@pytest.mark.parametrize("position", ["HFS", "FFP"])
def test_a_toolkits_script_gets_it_on_its_own_containers(
    toolkit_backend, position, trues, scattered, request
):
    toolkit = request.getfixturevalue("stir" if toolkit_backend == "stir" else "pet")
    adapter = {"stir": petmr_stir, "sirf": petmr_sirf}[toolkit_backend]
    to_theirs = getattr(adapter, f"to_{toolkit_backend}")
    geometry, norm = replace(GEOMETRY, patient_position=position), ideal_norm(GEOMETRY)

    def theirs(values, **more):
        return to_theirs(petmr.Sinogram(values, geometry, **more))

    def found(efficiencies):
        if toolkit_backend == "stir":
            factors = theirs(1 / efficiencies.clip(1e-9))
            detectors = {"normalisation": toolkit.BinNormalisationFromProjData(factors)}
        else:
            detectors = {"sensitivity": toolkit.AcquisitionSensitivityModel(theirs(efficiencies))}
        # The μ-map says head first and supine, which the toolkits ignore.
        scatter = adapter.estimate_scatter(prompts, to_theirs(water()), randoms=ones, **detectors)
        return getattr(adapter, f"from_{toolkit_backend}")(scatter)

    prompts, ones = theirs(trues + scattered + 1, scan=SCAN), theirs(np.ones(norm.shape))
    before, scatter = prompts.as_array().copy(), found(norm)
    assert scatter.geometry == geometry
    given = {"norm": norm, "randoms": np.ones(norm.shape)}
    direct = petmr.pet_channel(
        petmr.Sinogram(trues + scattered + 1, GEOMETRY, scan=SCAN),
        **{name: petmr.Sinogram(values, GEOMETRY) for name, values in given.items()},
        mu_map=water(),
        scatter="native",
    )
    assert relative_error(scatter.array, direct.scatter.array) < 1e-3
    assert ratio(scatter.array, scattered) == pytest.approx(1, abs=0.1)
    assert np.array_equal(prompts.as_array(), before)
    survival = np.exp(-petmr.pet_projector(GEOMETRY, water().grid)(water().array) / 10)
    with pytest.raises(petmr.InputError, match="seem to include it"):
        found(norm * survival)
