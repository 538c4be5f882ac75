"""Data that other software wrote, or that a scanner measured. See PETMR_TEST_DATA."""

import json
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import relative_error
from tests.stir_reference import mmr

BRAIN = {"axes": ["coil", "y", "x"], "voxel_size_mm": [1, 1, 1], "orientation": "SPL"}
HEART = {
    "variable": "rawdata",
    "trajectory_variable": "k",
    "axes": ["sample", "readout", "coil"],
    "shape": [1, 256, 256],
    "voxel_size_mm": [8, 2, 2],
    "orientation": "SPL",
}


@pytest.fixture(scope="module")
def brain_study(test_data):
    return petmr.load_study(test_data / "brain_study" / "study.toml")


@pytest.fixture(scope="module")
def brain_truth(test_data):
    folder = test_data / "brain_study" / "truth"
    return {name: petmr.read(folder / f"{name}.nii.gz") for name in ("pet", "t1", "t2", "tissues")}


def test_each_channel_lies_where_its_truth_does(brain_study, brain_truth):
    for name, channel in brain_study.channels.items():
        assert channel.grid.matches(brain_truth[name].grid)


def test_the_pet_model_explains_counts_that_stir_simulated(brain_study, brain_truth):
    pet = brain_study.channels["pet"]
    expected = pet.operator(brain_truth["pet"].array) + pet.noise.background
    chi_squared = ((pet.data - expected) ** 2)[expected > 0.5] / expected[expected > 0.5]
    assert chi_squared.mean(dtype=float) == pytest.approx(1, abs=0.005), "a flipped tilt gives 1.03"


def test_the_default_beats_the_best_tuned_peers(brain_study, brain_truth):
    result, tissues = petmr.reconstruct(brain_study), brain_truth["tissues"]
    for name, limit in {"pet": 0.21, "t1": 0.071, "t2": 0.074}.items():
        image, truth = np.abs(result[name].array), brain_truth[name].array
        nearest = np.rint(tissues.grid.indices(result[name].grid.positions())).astype(int)
        labels = tissues.array[tuple(np.moveaxis(nearest.clip(0, 255), -1, 0))]
        brain = np.isin(labels, (2, 3, 6, 7))
        assert relative_error(image[brain], truth[brain]) < limit
        if name == "pet":
            own, other = (image[labels == n].mean() / truth[labels == n].mean() for n in (6, 7))
            assert own >= 0.8
            assert other <= 1.15


def unseen_error(kspace, seen):
    """How well an image made from some samples predicts the others, through its own coil maps."""
    part = replace(kspace, samples=kspace.samples[:, seen], trajectory=kspace.trajectory[seen])
    channel = petmr.mr_channel(part)
    image = petmr.reconstruct(petmr.Study({"mr": channel}))["mr"].array
    maps = np.zeros((len(kspace.samples), *image.shape), np.complex64)
    maps[:, *channel.operator._box] = channel.operator._maps
    predicted = petmr.mr_encoding(kspace.trajectory[~seen], maps)(image)
    return relative_error(predicted, kspace.samples[:, ~seen])


def test_the_measured_brain_predicts_samples_that_were_held_out(test_data):
    kspace = petmr.read(test_data / "mr_brain_8ch" / "cartesian_ksp.npy", BRAIN)
    radius = np.linalg.norm(kspace.trajectory, axis=-1)
    held_out = (radius > 0.09) & (radius < 0.2) & (np.arange(len(radius)) % 8 == 0)
    assert unseen_error(kspace, ~held_out) < 0.5, "zero filling gives 1"


@pytest.fixture(scope="module")
def heart(test_data):
    return petmr.read(test_data / "mr_radial_cardiac" / "radial_cardiac_25_projections.mat", HEART)


@pytest.mark.parametrize("prior", ["none", "mutual-quadratic"])
def test_the_measured_heart_is_free_of_streaks_and_alike_in_both_backends(heart, prior):
    native, pynufft = (
        petmr.reconstruct(petmr.Study({"mr": petmr.mr_channel(heart, backend=name)}), prior)["mr"]
        for name in ("native", "pynufft")
    )
    assert relative_error(pynufft.array, native.array) < 0.003, "chaotic weights gave 0.01"
    air = np.abs(native.array[0, 195:])
    assert air.mean() < 0.005 * native.intensity


def test_a_noise_scan_that_understates_the_noise_does_not_switch_the_prior_off(test_data):
    channel = petmr.mr_channel(petmr.read(test_data / "mr_ismrmrd" / "grappa2_1rep.h5"))
    flat = np.abs(petmr.reconstruct(petmr.Study({"mr": channel}))["mr"].array[0, 180:195, 110:150])
    assert channel.dispersion > 1000
    assert flat.std() < 0.1 * flat.mean()


def test_measured_list_mode_is_counted_as_stir_counts_it(test_data, cli):
    header = test_data / "pet_mmr" / "small_listmode_file.l.hdr"
    status, out, err = cli("info", header, "--json")
    found = json.loads(out)
    assert (status, found["prompts"], found["delayeds"]) == (0, 218_881, 35_320)
    assert "shorter than its header says" in err
    with pytest.warns(petmr.PetmrWarning, match="shorter"):
        data = petmr.read(header)
    # The digests of the histograms that STIR 6.4 makes; tests/adapters/petmr_sirf does it live.
    assert mmr.digest(data.array).startswith("23eaa662542e3bd0a7999e78f7031336")
    assert mmr.digest(data.delayeds).startswith("334f4b97f7d9864bd934f0a06cbbbcf3")


def test_measured_list_mode_and_its_norm_reconstruct(test_data, cli, tmp_path):
    folder = test_data / "pet_mmr"
    (tmp_path / "study.toml").write_text(
        f"[channels.pet]\nmodality = 'pet'\ndata = '{folder / 'small_listmode_file.l.hdr'}'\n"
        f"norm = '{folder / 'norm.n.hdr'}'\nview_mashing = 6\nmax_ring_difference = 27\n"
        "voxel_size_mm = [2.03125, 8, 8]\n[solver]\niterations = 2\n"
    )
    assert (
        cli("recon", tmp_path / "study.toml", "-o", tmp_path / "out", "--prior", "none").status == 0
    )
    image = petmr.read(tmp_path / "out" / "pet.nii.gz")
    x, y, _ = np.moveaxis(image.grid.positions(), -1, 0)
    assert image.array[np.hypot(x, y) < 130].sum() > 0.7 * image.array.sum(), (
        "a head, in the middle"
    )
    page = (tmp_path / "out" / "report.html").read_text()
    assert "randoms</th><td>applied: smoothed from the delayeds" in page
    assert 'scatter</th><td class="missing">not applied' in page


def test_the_nominal_calibration_gives_the_published_sensitivity(test_data):
    """NEMA's line source of 70 cm, on the axis and 10 cm from it. Karlberg et al. (EJNMMI Phys. 3,
    5, 2016) measured a mean of 13.3 counts a second for each kBq, on another mMR."""
    norm = petmr.read(test_data / "pet_mmr/norm.n.hdr", {"view_mashing": 4, "bins": 120})
    scan = petmr.PetScan(duration_s=1, branching_fraction=0.97)
    data = petmr.Sinogram(np.ones(norm.geometry.shape), norm.geometry, scan=scan)
    with pytest.warns(petmr.PetmrWarning, match="not corrected for"):
        pet = petmr.pet_channel(
            data, norm=norm, calibration_factor=norm.calibration_factor, decay_to="none"
        )
    x, y, _ = np.moveaxis(pet.grid.positions(), -1, 0)
    lines = (np.hypot(x, y) < 8) | (np.hypot(x - 100, y) < 8)
    kbq = lines[0].sum() * pet.grid.voxel_size_mm[1:].prod() * 700 / 1e6
    assert pet.operator(lines.astype("f4")).sum() / kbq == pytest.approx(13.3, rel=0.15)
