from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.maths.operators.padding import Padded
from tests.checks import relative_error

SCANNER = replace(petmr.find_scanner("Siemens mMR"), rings=2, detectors_per_ring=192, max_bins=121)
GEOMETRY = petmr.SinogramGeometry.for_scanner(replace(SCANNER, bin_size_mm=5.5), span=3)
GRID = GEOMETRY.grid()
X, Y, _ = np.moveaxis(GRID.positions(), -1, 0)
HEAD = np.hypot((X - 12) / 75, (Y + 20) / 95) < 1
OUTSIDE = "activity outside the patient's μ-map"


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def channel(more=0.0, *, trues=2e6, scatter_error=1.0, geometry=GEOMETRY, **options):
    """A head of activity 1 with a hot spot, and `more` that has no matter."""
    mu_map, offsets = petmr.Image(0.096 * HEAD, GRID), GEOMETRY.bin_offsets_mm[:, None]
    projector = petmr.pet_projector(GEOMETRY, GRID)
    rng, survival = np.random.default_rng(0), np.exp(-projector(mu_map.array) / 10)
    norm = rng.uniform(0.7, 1.3, GEOMETRY.shape) * (rng.random(GEOMETRY.shape[:2]) > 0.1)[..., None]
    norm *= trues / np.sum(norm * survival * projector(HEAD))
    scatter, randoms = norm * np.exp(-((offsets / 150) ** 2)), norm.copy()
    scatter *= 0.3 * trues / scatter.sum()
    randoms *= 0.5 * trues / randoms.sum()
    activity = HEAD * (1.0 + disc(30, 10, 20)) + more
    prompts = rng.poisson(norm * survival * projector(activity) + scatter + randoms)
    arguments = {
        "norm": petmr.Sinogram(norm, geometry),
        "randoms": petmr.Sinogram(randoms, geometry),
        "scatter": petmr.Sinogram(scatter_error * scatter, geometry),
        "mu_map": mu_map,
        "skip_air": True,
    }
    return petmr.pet_channel(petmr.Sinogram(prompts, geometry), **arguments | options)


def osem(pet, iterations=15):
    solver = petmr.get_solver("separate", {"iterations": iterations})
    return petmr.reconstruct(petmr.Study({"pet": pet}), "none", solver)["pet"]


def modelled(pet):
    return pet.operator.H(np.ones(GEOMETRY.shape)) > 0


def centre_mm(values):
    return np.array([np.average(axis, weights=values) for axis in (X, Y)])


@pytest.mark.parametrize(
    ("trues", "scatter_error"), [(2e3, 1), (2e6, 1), (2e6, 0.85), (2e9, 0.85), (2e9, 1.3)]
)
def test_a_plain_head_gets_a_small_box_and_no_warning(trues, scatter_error):
    pet = channel(trues=trues, scatter_error=scatter_error)
    assert modelled(pet)[HEAD].all()
    assert not modelled(pet)[np.hypot((X - 12) / 100, (Y + 20) / 120) > 1].any()
    assert np.prod(pet.operator.inner.input_shape) < 0.2 * HEAD.size
    assert pet.operator.inner.output_shape[1] < 0.5 * GEOMETRY.bins


@pytest.mark.parametrize(("prior", "psf_fwhm_mm"), [("none", 0), ("none", 7), ("quadratic", 0)])
def test_the_image_is_the_usual_one_on_the_usual_grid(prior, psf_fwhm_mm):
    quick, usual = (
        petmr.reconstruct(
            petmr.Study({"pet": channel(skip_air=skips, psf_fwhm_mm=psf_fwhm_mm)}), prior
        )["pet"]
        for skips in (True, False)
    )
    assert quick.grid.matches(GRID)
    assert relative_error(quick.array[HEAD], usual.array[HEAD]) < 0.02
    assert quick.array[HEAD].sum() == pytest.approx(usual.array[HEAD].sum(), rel=0.005)
    assert not quick.array[~disc(12, -20, 125)].any()


@pytest.mark.parametrize(
    "sources",
    [
        pytest.param([(-200, 30, 40, 0.3)], id="an arm"),
        pytest.param([(-200, 30, 40, 0.3), (210, 40, 40, 0.3)], id="two arms"),
        pytest.param([(115, -20, 30, 0.3)], id="an arm that touches"),
        pytest.param([(60, 190, 6, 0.5)], id="a weak marker"),
        pytest.param([(0, -265, 6, 0.5)], id="one at the rim"),
        pytest.param([(12, 98, 6, 0.5)], id="one near the skin"),
        pytest.param([(-180, -90, 6, 200), (150, 120, 6, 0.5)], id="one beside a strong one"),
        pytest.param([(-200, 30, 40, 0.3), (210, 40, 40, 0.3), (0, 170, 6, 0.5)], id="all"),
    ],
)
def test_activity_outside_the_mu_map_keeps_its_place_and_amount(sources):
    parts = [level * disc(x, y, radius) for x, y, radius, level in sources]
    with pytest.warns(petmr.PetmrWarning, match=OUTSIDE):
        pet = channel(sum(parts))
    assert isinstance(pet.operator, Padded)
    image, usual = osem(pet).array, osem(channel(sum(parts), skip_air=False)).array
    for (x, y, radius, _), part in zip(sources, parts, strict=True):
        assert modelled(pet)[part > 0].all()
        near = disc(x, y, radius + 6) & ~HEAD
        assert image[near].sum() == pytest.approx(usual[near].sum(), rel=0.03)
        # OSEM is slow to raise a weak marker out of the background, with or without the air.
        assert image[near].sum() == pytest.approx(part[near].sum(), rel=0.05 if radius > 6 else 0.2)
        assert np.linalg.norm(centre_mm(image * near) - centre_mm(part * near)) < 2


def test_a_marker_with_a_two_thousandth_of_the_activity_is_found():
    marker = disc(60, 190, 6)
    with pytest.warns(petmr.PetmrWarning, match=OUTSIDE):
        assert modelled(channel(marker * HEAD.sum() / marker.sum() / 2000))[marker].all()


@pytest.mark.parametrize("position", ["HFP", "FFS"])
def test_the_box_follows_the_patient_position_and_the_bed(position):
    geometry = replace(GEOMETRY, patient_position=position, offset_mm=(20.0, -35.0, 100.0))
    marker, mu_map = disc(60, 190, 6), petmr.Image(0.096 * HEAD, geometry.grid())
    with pytest.warns(petmr.PetmrWarning, match=OUTSIDE):
        moved = channel(marker, geometry=geometry, mu_map=mu_map)
    with pytest.warns(petmr.PetmrWarning, match=OUTSIDE):
        plain = channel(marker)
    assert np.array_equal(modelled(moved), modelled(plain))


def test_without_scatter_nothing_is_skipped():
    assert np.array_equal(
        modelled(channel(scatter=None)), modelled(channel(scatter=None, skip_air=False))
    )


def test_activity_everywhere_is_kept():
    everywhere = disc(0, 0, 270)
    with pytest.warns(petmr.PetmrWarning, match=OUTSIDE):
        pet = channel(0.1 * everywhere)
    assert modelled(pet)[everywhere].all()


def test_a_run_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("petmr_plugins.running.checkpoints._WORK_PER_WRITE", -1)
    solver, seen = petmr.get_solver("separate", {"iterations": 4, "tolerance": 0}), []

    def run(*observers, **options):
        study = petmr.Study({"pet": channel()})
        return petmr.reconstruct(study, "none", solver, observers=observers, **options)["pet"]

    def watch(state, progress):
        seen.append((progress.iteration, state.images["pet"].shape))
        if progress.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(petmr.Interrupted):
        run(watch, checkpoint=tmp_path / "checkpoint.npz")
    resumed = run(watch, checkpoint=tmp_path / "checkpoint.npz")
    assert seen == [(iteration, GRID.shape) for iteration in (1, 2, 3, 4)]
    assert resumed.grid.matches(GRID)
    assert relative_error(resumed.array, run().array) < 1e-5
