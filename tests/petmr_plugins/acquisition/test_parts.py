from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.acquisition.parts import remeasured
from petmr_plugins.running.cropping import without_air
from tests.checks import assert_adjoint, random_array, relative_error, rotation
from tests.petmr_plugins.acquisition.pet import test_extent
from tests.phantoms import GEOMETRY, MR_GRID

pytestmark = pytest.mark.filterwarnings("ignore:the counts do not show the norm")  # it is made up


def like_prompts(seed):
    return petmr.Sinogram(np.random.default_rng(seed).uniform(0.5, 1, GEOMETRY.shape), GEOMETRY)


@pytest.fixture(scope="module")
def given(scan):
    """The arguments of a channel that has every part."""
    prompts = replace(scan[0]["prompts.hs"], scan=petmr.PetScan(duration_s=60))
    parts = {name: like_prompts(seed) for seed, name in enumerate(("norm", "randoms", "scatter"))}
    return {"data": prompts, "mu_map": scan[0]["mu_map.hv"], "psf_fwhm_mm": 5, **parts}


@pytest.fixture(scope="module")
def pet(given):
    return petmr.pet_channel(**given)


def mean_by_the_manual(parts, image):
    image = parts.scale * parts.mask * image
    lines = parts.projector(parts.resolution(image) if parts.resolution else image)
    return parts.efficiencies * parts.attenuation * lines + parts.randoms + parts.scatter


def mean_of(channel, image):
    return channel.operator(image) + channel.noise.background


def assert_follows_its_parts(channel):
    image = np.abs(random_array(channel.grid.shape))
    assert relative_error(mean_of(channel, image), mean_by_the_manual(channel.parts, image)) < 1e-5
    assert np.array_equal(channel.parts.prompts.array, channel.data)


def test_a_pet_channel_is_its_parts(pet, given):
    assert_follows_its_parts(pet)
    path = petmr.pet_projector(pet.geometry, pet.grid)(given["mu_map"].array)
    assert relative_error(pet.parts.attenuation, np.exp(-path / 10)) < 1e-5
    assert (pet.geometry, pet.parts.scale) == (GEOMETRY, 60)


@pytest.mark.parametrize("part", ["mu_map", "efficiencies", "scatter", "randoms", "resolution"])
def test_a_replaced_part_gives_the_channel_that_was_made_with_it(part, pet, given):
    elsewhere = petmr.resample(given["mu_map"], MR_GRID)
    argument, value, new, correction = {
        "mu_map": ("mu_map", elsewhere, elsewhere, "attenuation"),
        "efficiencies": ("norm", like_prompts(9), like_prompts(9).array, "norm"),
        "scatter": ("scatter", like_prompts(9), like_prompts(9).array, "scatter"),
        "randoms": ("randoms", None, None, "randoms"),
        "resolution": ("psf_fwhm_mm", 9, 1 * petmr.GaussianBlur(pet.grid, 9), "PSF"),
    }[part]
    found, wanted = pet.with_parts(**{part: new}), petmr.pet_channel(**given | {argument: value})
    image = pet.pilot()
    assert relative_error(mean_of(found, image), mean_of(wanted, image)) < 1e-5
    assert relative_error(mean_of(pet, image), mean_of(wanted, image)) > 1e-3
    assert (found.corrections[correction] or "").startswith("replaced") == (new is not None)


def test_the_parts_go_along_when_the_channel_is_moved(pet):
    motion, image = np.eye(4), pet.pilot()
    motion[:3, 3] = (12, -7, 5)
    shifted = pet.moved(motion)
    own = petmr.pet_projector(shifted.geometry, shifted.grid)
    assert relative_error(own(image), pet.parts.projector(image)) < 1e-5
    motion[:3, :3] = rotation(0)
    turned = pet.moved(motion, "1.2.3")
    assert turned.parts.mu_map.grid.matches(turned.grid)
    again = turned.with_parts(mu_map=petmr.Image(pet.parts.mu_map.array, turned.grid))
    assert again.grid is turned.grid
    assert relative_error(again.operator(image), pet.operator(image)) < 1e-5


def test_a_solver_gets_the_parts_of_the_channel_without_its_air():
    whole = test_extent.channel(psf_fwhm_mm=6)
    inner = without_air(petmr.Study({"pet": whole})).channels["pet"]
    assert inner.data.size < whole.data.size / 2
    for channel in (whole, inner, inner.with_parts(mu_map=inner.parts.mu_map)):
        assert_follows_its_parts(channel)
    assert relative_error(channel.parts.attenuation, inner.parts.attenuation) < 1e-4
    kept = test_extent.channel(psf_fwhm_mm=6, skip_air=False).parts
    assert relative_error(whole.parts.randoms, kept.randoms) < 1e-6
    assert np.array_equal(whole.parts.attenuation, kept.attenuation)
    assert_follows_its_parts(whole.with_parts(attenuation=kept.attenuation / 2))
    assert_follows_its_parts(whole.with_parts(projector=2 * whole.parts.projector))


def test_a_share_of_the_scan_has_a_share_of_the_parts(pet):
    assert_follows_its_parts(third := remeasured(pet, pet.data // 3, 1 / 3))
    assert relative_error(3 * mean_of(third, pet.pilot()), mean_of(pet, pet.pilot())) < 1e-5


def kspace_by_slices(kspace):
    lines = kspace.trajectory[kspace.trajectory[:, 0, 0] == 0]
    grid, slices = petmr.Grid.centred((2, *MR_GRID.shape[1:]), 3), np.repeat([0, 1], len(lines))
    samples = np.tile(kspace.samples[:, kspace.trajectory[:, 0, 0] == 0], (1, 2, 1))
    return petmr.KSpace(samples, np.tile(lines, (2, 1, 1)), grid, slices=slices)


@pytest.mark.parametrize("change", [lambda kspace: kspace, kspace_by_slices], ids=["3D", "slices"])
def test_an_mr_channel_is_its_parts(change, scan):
    mr = petmr.mr_channel(change(scan[0]["t1.h5"]))
    parts, image = mr.parts, random_array(mr.grid.shape, np.complex64)
    assert mr.geometry is None
    assert relative_error(parts.transform(parts.coil_maps * image), mr.operator(image)) < 1e-5
    for other in (
        mr.with_parts(coil_maps=2j * parts.coil_maps),
        mr.with_parts(transform=2j * parts.transform),
    ):
        assert relative_error(other.operator(image), 2j * mr.operator(image)) < 1e-5
        assert relative_error(other.operator.gram(image), 4 * mr.operator.gram(image)) < 1e-4
        assert_adjoint(other.operator)
    assert other.description.endswith("Replaced: transform.")
    with pytest.raises(petmr.InputError, match="coil_maps is zero everywhere"):
        mr.with_parts(coil_maps=0 * parts.coil_maps)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scater": None}, "no part 'scater' to replace. Did you mean 'scatter'"),
        ({"grid": MR_GRID}, "no part 'grid'"),
        ({"scatter": np.ones(GEOMETRY.shape[1:])}, "new scatter has shape 33 × "),
        ({"scatter": -np.ones(GEOMETRY.shape)}, "scatter has negative values"),
        ({"resolution": petmr.GaussianBlur(MR_GRID, 3)}, "new resolution has shape 10 × 40"),
        ({"mu_map": petmr.Image(np.full(MR_GRID.shape, 960), MR_GRID)}, "new mu_map reaches 960"),
        ({"mu_map": np.zeros(GEOMETRY.grid().shape)}, "mu_map must be of type Image"),
        ({"prompts": np.ones(GEOMETRY.shape)}, "prompts must be of type Sinogram"),
        ({"projector": None}, "projector must be of type LinearOperator"),
        ({"attenuation": np.full(GEOMETRY.shape, 5.9)}, "reaches 5.9, but is the fraction"),
        ({"mask": np.full(GEOMETRY.grid().shape[1:], np.nan)}, "mask has NaN"),
        ({"scale": -1}, "scale must be"),
    ],
)
def test_a_part_that_does_not_fit_is_refused(pet, changes, words):
    with pytest.raises(petmr.InputError, match=words):
        pet.with_parts(**changes)


def test_parts_are_never_stale(pet):
    other = replace(pet, operator=2 * pet.operator)
    assert other.parts is other.geometry is None
    with pytest.raises(petmr.InputError, match="has no parts"):
        other.with_parts(scatter=None)
    with pytest.raises(TypeError, match="dataclass"):
        replace(pet.parts, mu_map=None)
    with pytest.raises(AttributeError, match=r"parts\.replace\(mu_map"):
        pet.parts.mu_map = None
    with pytest.raises(ValueError, match="read-only"):
        pet.parts.mu_map.array[...] *= 2
