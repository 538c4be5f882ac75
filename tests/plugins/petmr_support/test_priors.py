import shutil
import subprocess

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import acquisition, trajectories
from petmr_plugins.workflows.simulation.phantom import picture, tissue_map
from petmr_support import fits
from tests.checks import dense, direct_dft, random_array, relative_error

HEAD = petmr.Grid.centred((1, 96, 96), 2.5)


@pytest.fixture(scope="module")
def head():
    tissues = tissue_map(lesions=False)
    images = {name: picture(tissues, name, HEAD) for name in ("t1", "pet")}
    return images["t1"].array, petmr.GaussianBlur(HEAD, 5)(images["pet"].array)


def masked(image, spokes, std=1e-5, noise=0.0):
    """One uniform coil on a radial mask, with each point measured once."""
    points = np.unique(trajectories.radial_mask(image.shape, spokes).reshape(-1, 3), axis=0)
    operator = petmr.mr_encoding(points, np.ones((1, *image.shape)))
    data = operator(image) + noise * random_array(operator.output_shape, np.complex64) / np.sqrt(2)
    return petmr.Channel(petmr.Grid.centred(image.shape, 2.5), operator, data, petmr.Gaussian(std))


def solved(channel, guide=None, prior="support", solver=None, **settings):
    guides = {} if guide is None else {"pet": petmr.Image(guide, channel.grid)}
    chosen = petmr.get_prior(prior, settings)
    solver = petmr.get_solver(chosen.default_solver, solver)
    return petmr.reconstruct(petmr.Study({"mr": channel}, guides), chosen, solver)["mr"].array


def ser(image, truth):
    return -20 * np.log10(relative_error(image, truth))


def blocks(seed, count=14, size=48):
    """Rectangles at the same places for every seed, with other values."""
    places, values = np.random.default_rng(0), np.random.default_rng(seed)
    image = np.zeros((1, size, size), np.float32)
    for y, x, height, width in places.integers(
        (2, 2, 3, 3), (size - 14, size - 14, 12, 12), (count, 4)
    ):
        image[0, y : y + height, x : x + width] += values.uniform(0.5, 1.5)
    return image


@pytest.mark.parametrize(
    ("prior", "settings", "spokes"),
    [
        ("prefiltered", {}, 11),
        ("support", {}, 7),
        ("support", {"transform": "differences", "isotropic": False}, 6),
    ],
)
def test_the_true_support_gives_exact_recovery_from_too_few_samples(prior, settings, spokes):
    truth, long = blocks(1), {"iterations": 30, "mr_iterations": 60}
    channel = masked(truth, spokes)
    plain = solved(channel, None, prior, long, fraction=0, **settings)
    # The guide shares the support and none of the values.
    helped = solved(channel, blocks(2), prior, long, fraction=0.5, weight=0.01, **settings)
    assert relative_error(helped, truth) < 1e-3
    assert relative_error(plain, truth) > 0.03


def test_an_exponent_below_one_recovers_what_l1_cannot():
    truth, long = blocks(1), {"iterations": 40, "mr_iterations": 40}
    convex, concave = (solved(masked(truth, 11), solver=long, fraction=0, p=p) for p in (1, 0.3))
    assert relative_error(concave, truth) < 1e-3 < 0.02 < relative_error(convex, truth)


def test_each_filtered_image_is_the_minimiser_of_its_own_linear_program():
    from scipy.optimize import linprog

    from petmr_support.transforms import transform_for

    truth, guide = random_array((1, 9, 9)), random_array((1, 9, 9), seed=5)
    # Spokes would leave the minimiser ambiguous at this size. Opposite points keep it real.
    half = np.random.default_rng(0).integers(-4, 5, (24, 3)) * (0, 1, 1) / 9
    points = np.unique(np.r_[half, -half, [(0, 0, 0)]], axis=0)
    operator = petmr.mr_encoding(points, np.ones((1, 1, 9, 9)))
    grid = petmr.Grid.centred(truth.shape, 1)
    channel = petmr.Channel(grid, operator, operator(truth), petmr.Gaussian(1e-5))
    haar, fourier = transform_for("haar", channel.grid, truth.dtype), direct_dft(points, (1, 9, 9))
    rows, bands = np.r_[fourier.real, fourier.imag], []
    for band, detail in zip(haar(truth), np.abs(haar(guide)), strict=True):
        weights = np.where(detail.ravel() > np.sort(detail, None)[64], 0.3, 1)
        split = linprog(
            np.r_[weights, weights], A_eq=np.c_[rows, -rows], b_eq=rows @ band.ravel()
        ).x
        bands.append(split[:81] - split[81:])
    # Least squares, with the measured samples as good as fixed.
    system = np.r_[dense(haar), 1e3 * rows]
    expected = np.linalg.lstsq(system, np.r_[np.ravel(bands), 1e3 * rows @ truth.ravel()])[0]
    long = {"iterations": 2, "mr_iterations": 3000}
    found = solved(channel, guide, "prefiltered", long, fraction=0.2, weight=0.3)
    assert relative_error(found.ravel(), expected) < 5e-3


def weight_for(channel):
    """λ of ‖A x − y‖² / 2 + λ ‖Ψ x‖₁, as docs/support.md states it."""
    return 0.2 * channel.curvature * channel.intensity / channel.snr * channel.noise.std**2


def centred_kspace(channel):
    image = channel.operator.H(channel.data)[0]
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    return np.where(np.abs(kspace) > 1e-5, kspace, 0).astype(np.complex64)


def test_without_a_support_it_is_the_compressed_sensing_of_sigpy(head):
    mri = pytest.importorskip("sigpy.mri")
    channel = masked(head[0], 24, 0.03, 0.03)
    kspace = centred_kspace(channel)[None]
    peer = mri.app.TotalVariationRecon(
        kspace, np.ones_like(kspace), weight_for(channel), sigma=0.03, max_iter=400, show_pbar=False
    ).run()
    ours = solved(channel, fraction=0, transform="differences", isotropic=False)
    assert abs(ser(ours, head[0]) - ser(peer, head[0])) < 0.1
    assert relative_error(ours, peer) < 0.01


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_without_a_support_it_is_the_compressed_sensing_of_bart(head, tmp_path):
    channel = masked(head[0], 24, 0.03, 0.03)
    # Its differences point the other way, so it gets the image turned by half a circle.
    turned = np.roll(centred_kspace(channel)[::-1, ::-1], 1, (0, 1))
    for name, array in (("k", turned), ("maps", np.ones((96, 96), np.complex64))):
        (tmp_path / f"{name}.hdr").write_text("# Dimensions\n96 96\n")
        array.tofile(tmp_path / f"{name}.cfl")
    command = f"bart pics -w 1 -i 600 -u 0.1 -R T:3:0:{weight_for(channel)} k maps out"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    peer = np.fromfile(tmp_path / "out.cfl", np.complex64).reshape(1, 96, 96)
    peer = np.roll(peer[:, ::-1, ::-1], 1, (1, 2))
    ours = solved(channel, fraction=0, transform="differences")
    assert abs(ser(ours, head[0]) - ser(peer, head[0])) < 0.1
    assert relative_error(ours, peer) < 0.01


@pytest.mark.parametrize("transform", ["haar", "db2"])
def test_conjugate_gradients_reach_the_image_of_the_exact_step(monkeypatch, transform):
    channel, long = masked(blocks(1), 12, 0.1, 0.1), {"iterations": 40, "mr_iterations": 10}
    settings = {"fraction": 0.2, "weight": 0.3, "transform": transform}
    exact = solved(channel, blocks(2), solver=long, **settings)
    monkeypatch.setattr(fits, "gridded", lambda channel: None)
    assert relative_error(solved(channel, blocks(2), solver=long, **settings), exact) < 5e-3


def test_a_true_pet_image_helps_and_a_wrong_one_does_no_harm(head):
    truth, pet = head
    channel = masked(truth, 20, 0.005, 0.005)
    plain = ser(solved(channel, fraction=0), truth)
    assert ser(solved(channel, pet), truth) > plain + 1
    for wrong in (
        np.roll(pet, 3, 2),
        np.roll(pet, 48, 1),
        pet.max() - pet,
        random_array(pet.shape),
    ):
        assert ser(solved(channel, wrong), truth) > plain - 0.5


def test_a_guide_has_no_say_beyond_its_field_of_view(head):
    channel = masked(head[0], 20, 0.005, 0.005)
    corner = petmr.Image(np.ones((1, 8, 8)), petmr.Grid.centred((1, 8, 8), 2.5))
    study = petmr.Study({"mr": channel}, {"pet": corner})
    found = petmr.reconstruct(study, petmr.get_prior("support", {"weight": 0.1}))["mr"].array
    assert relative_error(found, solved(channel, fraction=0)) < 1e-3


@pytest.mark.parametrize("prior", ["support", "prefiltered"])
def test_the_unit_of_the_data_does_not_matter(head, prior):
    plain, scaled = (
        solved(masked(head[0] * f, 20, 0.01 * f), head[1] / f, prior, {"iterations": 3}, p=0.7)
        for f in (1, 2.0**-30)
    )
    assert relative_error(scaled * 2**30, plain) < 1e-3


def test_in_a_volume_with_coils_it_beats_no_prior_and_leaves_pet_as_it_is(study, truth):
    ours, none = (petmr.reconstruct(study, prior) for prior in ("support", "none"))
    errors = [relative_error(np.abs(each["t1"].array), truth["t1"].array) for each in (ours, none)]
    assert errors[0] < 0.8 * errors[1]
    assert relative_error(ours["pet"].array, none["pet"].array) < 1e-5


def test_the_support_of_a_channel_is_renewed_as_that_improves(study):
    prior, images = petmr.get_prior("support", {"weight": 0.1, "fraction": 0.2}), []
    solver = petmr.get_solver("shrinkage", {"iterations": 12})
    observer = [lambda state, _: images.append(state.images["pet"])]
    joint = petmr.reconstruct(study, prior, solver, observers=observer)["t1"].array
    first, last = (
        petmr.reconstruct(
            petmr.Study(
                {"t1": study.channels["t1"]}, {"pet": petmr.Image(pet, study.channels["pet"].grid)}
            ),
            prior,
            solver,
        )["t1"].array
        for pet in (images[0], images[-1])
    )
    assert relative_error(joint, last) < relative_error(joint, first) / 2


def test_radial_coils_give_one_image_on_both_backends(head):
    truth, spokes = petmr.Image(head[0], HEAD), trajectories.stack_of_stars(HEAD.shape, 20)
    kspace = acquisition.acquire_mr(truth, spokes, coils=3, snr=30, rng=np.random.default_rng(0))
    channels = [petmr.mr_channel(kspace, backend=name) for name in ("native", "pynufft")]
    native, other = (np.abs(solved(each, head[1], solver={"iterations": 8})) for each in channels)
    assert relative_error(other, native) < 5e-3
    none = petmr.reconstruct(petmr.Study({"mr": channels[0]}), "none")["mr"].array
    assert ser(native, head[0]) > ser(np.abs(none), head[0]) + 1


def test_mistakes_are_named(study):
    with pytest.raises(petmr.InputError, match=r"no transform 'bior2.2'.*such as db2"):
        petmr.get_prior("support", {"transform": "bior2.2"})
    with pytest.raises(petmr.InputError, match=r"for MR alone, set prior.fraction = 0"):
        solved(masked(blocks(1), 8))
    with pytest.raises(petmr.InputError, match="no MR channel"):
        petmr.reconstruct(
            petmr.Study({"pet": study.channels["pet"]}), petmr.get_prior("support", {"fraction": 0})
        )


def test_the_strength_counts_with_several_coils_too(study):
    alone = petmr.Study({"t1": study.channels["t1"]})
    runs = [
        petmr.reconstruct(
            alone,
            petmr.get_prior("support", {"fraction": 0, "strength": strength}),
            petmr.get_solver("shrinkage", {"iterations": 6}),
        )
        for strength in (0.03, 0.1, 0.3)
    ]
    misfits = [run.history[-1].misfit["t1"] for run in runs]
    assert misfits[0] < 0.995 * misfits[1] < 0.99 * misfits[2]


def test_the_reported_penalty_is_the_documented_one():
    channel = masked(blocks(1), 12, 0.1, 0.1)
    prior = petmr.get_prior("support", {"fraction": 0, "p": 0.3, "transform": "differences"})
    result = petmr.reconstruct(petmr.Study({"mr": channel}), prior)
    u = result["mr"].array / channel.intensity
    sizes = np.hypot(*(np.abs(np.roll(u, -1, axis) - u) for axis in (1, 2)))
    weight = weight_for(channel) * channel.intensity / channel.noise.std**2
    expected = weight * np.sum(0.25 / 0.3 * ((1 + sizes / 0.25) ** 0.3 - 1))
    assert result.history[-1].penalty == pytest.approx(expected, 1e-3)
