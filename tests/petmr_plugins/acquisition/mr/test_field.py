"""Tissue that is faint, or lies outside the field of view."""

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.studyfile.loading import with_defaults
from tests import bodies
from tests.checks import assert_adjoint, relative_error


def folded(lines, depth=1, axis=2):
    """Coil images of a body that is 81 voxels wide along `axis`, and their root sum of squares."""
    grid = bodies.places(depth, 96, 64)
    whole = np.roll(bodies.coils(*grid) * bodies.body(*grid, 0.42), lines // 2 - 48, 2)
    outside = whole[:, :, lines:]
    images, half = whole[:, :, :lines].copy(), 48 - (lines + 1) // 2
    images[:, :, :half] += outside[:, :, :half]
    images[:, :, lines - (96 - lines - half) :] += outside[:, :, half:]
    images = np.swapaxes(images, 2, axis)
    return images, np.linalg.norm(images, axis=0)


@pytest.mark.parametrize(
    ("lines", "depth", "axis"), [(68, 1, 2), (71, 1, 2), (70, 1, 3), (68, 8, 2)]
)
def test_a_body_that_folds_over_leaves_no_ghosts(lines, depth, axis):
    images, truth = folded(lines, depth, axis)
    kspace = bodies.cartesian(images, 2, 0.01)
    channel = petmr.mr_channel(kspace)
    assert "two sets" in channel.description
    assert channel.grid.shape[axis - 1] == 2 * lines
    assert_adjoint(channel.operator)
    result = petmr.reconstruct(petmr.Study({"mr": channel}))["mr"]
    assert result.grid.matches(kspace.grid)
    error = relative_error(np.abs(result.array), truth)
    assert error < 0.03
    assert relative_error(bodies.magnitude(kspace, widen=False), truth) > 2 * error


def test_what_folded_in_lies_where_it_came_from():
    channel = petmr.mr_channel(bodies.cartesian(folded(68)[0], std=0.01))
    unfolded = np.abs(channel.pilot())[0, 68 - 48 : 68 + 48, 32]
    assert np.flatnonzero(unfolded > 0.25)[[0, -1]].tolist() == [8, 88]


def test_only_some_slices_may_fold():
    images = [folded(68)[0], bodies.coils(*(grid := bodies.places(1, 68, 64))) * bodies.body(*grid)]
    each = [bodies.cartesian(slice_, 2, 0.01) for slice_ in images]
    kspace = petmr.KSpace(
        np.concatenate([one.samples for one in each], 1),
        np.concatenate([one.trajectory for one in each]),
        petmr.Grid.centred((2, 68, 64), (5, 2, 2)),
        each[0].noise,
        slices=np.repeat([0, 1], len(each[0].trajectory)),
    )
    truth = np.linalg.norm(np.concatenate(images, 1), axis=0)
    assert relative_error(bodies.magnitude(kspace), truth) < 0.03


@pytest.mark.parametrize("radius", [0.3, 0.45])
def test_a_body_that_fits_gets_one_set(radius):
    grid = bodies.places(1, 64, 64)
    kspace = bodies.cartesian(bodies.coils(*grid) * bodies.body(*grid, radius), 2)
    channel = petmr.mr_channel(kspace)
    assert channel.shown is None
    assert channel.grid == kspace.grid


@pytest.mark.parametrize("std", [0.1, 0.2])
def test_noise_is_not_taken_for_a_fold(std):
    grid = bodies.places(1, 64, 64)
    kspace = bodies.cartesian(bodies.coils(*grid) * bodies.body(*grid, 0.3), std=std)
    assert petmr.mr_channel(kspace).shown is None


def test_a_fold_on_one_side_widens_its_own_axis():
    z, y, x = bodies.places(1, 128, 64)
    whole = bodies.coils(z, y, x) * bodies.body(z, 2 * y - 0.12, 1.2 * x, 0.56)
    images = np.roll(whole, -32, 2).reshape(8, 1, 2, 64, 64).sum(2)
    assert petmr.mr_channel(bodies.cartesian(images)).grid.shape == (1, 128, 64)


@pytest.mark.parametrize("brightness", [0.1, 0.04])
def test_faint_tissue_beside_the_body_is_not_cropped(brightness):
    z, y, x = bodies.places(1, 128, 128)
    discs = np.hypot(np.abs(x) - 0.42, y) < 0.05
    truth = bodies.body(z, 1.4 * y, 1.7 * x) + brightness * discs
    image = bodies.magnitude(bodies.cartesian(bodies.coils(z, y, x) * truth, std=0.003), "none")
    assert image[discs].all()
    assert image[discs].mean() == pytest.approx(brightness, rel=0.05)


def spokes(arms, coils=6, shift=0.0):
    """Of a field of 96 voxels, for an image of 48; and that image."""
    z, y, x = (2 * each for each in bodies.places(1, 96, 96))
    truth = bodies.body(z, y, x - shift) + arms * (np.hypot(np.abs(x) - 0.66, y) < 0.11)
    angles, radii = np.arange(150) * np.pi / 150, (np.arange(96) - 48) / 96
    ky, kx = np.outer(np.sin(angles), radii), np.outer(np.cos(angles), radii)
    down, along = (np.exp(-2j * np.pi * k[..., None] * (np.arange(96) - 48)) for k in (ky, kx))
    seen = (bodies.coils(z, y / 1.4, x / 1.4, coils) * truth)[:, 0]
    samples = np.array([np.sum((down @ each) * along, -1) for each in seen]) / 48
    grid = petmr.Grid.centred((1, 48, 48), 5, (10, -20, 30))
    kspace = petmr.KSpace(
        samples + bodies.noise(samples.shape, 0.01),
        np.stack([0 * kx, ky, kx], -1),
        grid,
        bodies.noise((coils, 4096), 0.01),
        "HFS",
    )
    return kspace, truth[:, 24:72, 24:72]


@pytest.mark.parametrize("coils", [1, 6])
def test_arms_outside_a_radial_image_leave_no_bands(coils):
    kspace, truth = spokes(1, coils)
    assert petmr.mr_channel(kspace).grid.shape == (1, 96, 96)
    assert relative_error(bodies.magnitude(kspace), truth) < 0.025
    assert relative_error(bodies.magnitude(kspace, widen=False), truth) > 0.1


@pytest.mark.parametrize("shift", [0.11, 0.15])
def test_a_radial_body_that_runs_just_past_the_edge_is_seen_too(shift):
    kspace, truth = spokes(0, shift=shift)
    assert relative_error(bodies.magnitude(kspace), truth) < 0.025


def test_a_radial_image_that_holds_all_keeps_its_grid():
    kspace, truth = spokes(0)
    assert petmr.mr_channel(kspace).shown is None
    assert relative_error(bodies.magnitude(kspace), truth) < 0.025


@pytest.mark.filterwarnings("ignore:the best trial strength")
@pytest.mark.parametrize("kind", ["folded", "radial"])
def test_a_wide_channel_of_a_study_file_stays_in_place(tmp_path, kind):
    kspace = spokes(1)[0] if kind == "radial" else bodies.cartesian(folded(71)[0], 2, 0.01)
    petmr.write(kspace, tmp_path / "mr.h5")
    (path := tmp_path / "study.toml").write_text('[channels.mr]\nmodality = "mr"\ndata = "mr.h5"')
    study = petmr.load_study(path)
    assert study.channels["mr"].shown
    result = petmr.reconstruct(study, petmr.get_prior("mutual-quadratic", {"strength": "auto"}))
    assert result["mr"].grid.matches(kspace.grid)
    result.save(tmp_path / "out")
    released = petmr.load_study(path, overrides={"channels.mr.widen": False})
    assert released.channels["mr"].grid.matches(kspace.grid)


def test_a_wide_channel_can_be_probed():
    study = petmr.Study({"mr": petmr.mr_channel(spokes(1)[0])})
    settings = {"sizes_mm": [25], "contrasts": [0.5], "centres_mm": [[10, -20, 30]]}
    found = petmr.probe(study, settings=settings).record["channels"]["mr"]["results"]
    assert found["mutual-quadratic"][0]["recovered"] == pytest.approx(1, abs=0.1)


def test_two_sets_can_be_given():
    z, y, x = bodies.places(1, 64, 64)
    sets = np.zeros((2, 8, 1, 64, 64), complex)
    sets[0, :4], sets[1, 4:] = bodies.coils(z, y, x, 4), bodies.coils(z, x, y, 4)
    parts = np.array([bodies.body(z, y, x), 0.7j * (np.abs(y) > 0.4)])
    kspace = bodies.cartesian(np.einsum("sc...,s...->c...", sets, parts), std=0.001)
    image = bodies.magnitude(kspace, "none", coil_maps=sets)
    assert relative_error(image, np.linalg.norm(parts, axis=0)) < 0.005


def test_a_study_from_python_resumes_a_released_checkpoint_as_it_began():
    kspace, motion = bodies.cartesian(folded(71)[0], 2), np.eye(4)
    motion[:3, 3] = 4
    study = petmr.Study({"mr": petmr.mr_channel(kspace).moved(motion)})
    again = with_defaults(study, 1)
    assert again.channels["mr"].grid.matches(kspace.grid.moved(motion))
    old = petmr.get_prior("mutual-quadratic", {"texture_snr": 1e6})
    expected = bodies.magnitude(kspace, old, widen=False, follow_phase=False)
    assert np.allclose(np.abs(petmr.reconstruct(again)["mr"].array), expected, atol=1e-4)


@pytest.mark.parametrize("depth", [4, 8])
def test_a_thin_slab_keeps_its_signal_under_a_steep_phase(depth):
    z, y, x = bodies.places(depth, 40, 40)
    truth = bodies.body(z, y, x)
    kspace = bodies.cartesian(bodies.coils(z, y, x) * truth * np.exp(1.2j * depth * z), std=0.005)
    kept = (bodies.magnitude(kspace, "none") * (truth > 0)).sum((1, 2)) / truth.sum((1, 2))
    assert kept == pytest.approx(1, abs=0.01)
