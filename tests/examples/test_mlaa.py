import dataclasses
import functools
import runpy
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr

EXAMPLE = Path(__file__).parents[2] / "examples/petmr-mlaa/petmr_mlaa.py"
Mlaa = runpy.run_path(str(EXAMPLE))["Mlaa"]
SOFT_TISSUE_MU, GREY_TISSUE = np.float32(0.096), 2


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """A slice with the counts of a whole head, and `dixon.toml`, whose μ-map has no skull."""
    settings = {"dimensions": 2, "channels": ["pet", "t1"], "counts": 40_000_000, "seed": 1}
    study_file = petmr.simulate(tmp_path_factory.mktemp("mlaa") / "head", settings)
    folder = study_file.parent
    mu = petmr.read(folder / "mu_map.hv")
    dixon = dataclasses.replace(mu, array=np.minimum(mu.array, SOFT_TISSUE_MU))
    petmr.write(dixon, folder / "dixon.nii.gz")
    text = study_file.read_text().replace("mu_map.hv", "dixon.nii.gz")
    (folder / "dixon.toml").write_text(f'{text}\n[solver]\nname = "mlaa"\n')
    return folder


def cortex_mean(image, head):
    tissues = petmr.read(head / "truth/tissues.nii.gz")
    grey = petmr.Image(np.float32(tissues.array == GREY_TISSUE), tissues.grid)
    return image.array[petmr.resample(grey, image.grid).array > 0.5].mean()


def with_fixed_mu(study):
    solver = petmr.get_solver("reweighted", {"momentum": 0})
    return petmr.reconstruct(study, "mutual-quadratic", solver)


def test_it_halves_the_bias_and_saves_its_map(cli, head, tmp_path):
    assert (
        cli("recon", head / "dixon.toml", "--plugin", EXAMPLE, "-o", tmp_path / "out").status == 0
    )
    true, dixon = (petmr.load_study(head / name) for name in ("study.toml", "dixon.toml"))
    right, skull_free = (cortex_mean(with_fixed_mu(each)["pet"], head) for each in (true, dixon))
    estimated = cortex_mean(petmr.read(tmp_path / "out/pet.nii.gz"), head)
    assert skull_free < 0.95 * right
    assert abs(estimated - right) < abs(skull_free - right) / 2

    true_mu, given_mu = (each.channels["pet"].parts.mu_map for each in (true, dixon))
    saved = petmr.resample(petmr.read(tmp_path / "out/mu.nii.gz"), true_mu.grid).array
    assert (
        np.linalg.norm(saved - true_mu.array) < np.linalg.norm(given_mu.array - true_mu.array) / 2
    )


def test_it_adds_little_to_a_map_that_is_right(head):
    study = petmr.load_study(head / "study.toml")
    true_mu = study.channels["pet"].parts.mu_map.array
    added = petmr.reconstruct(study, "quadratic", Mlaa()).extras["mu"].array - true_mu
    assert added.sum() < 0.15 * np.maximum(true_mu - SOFT_TISSUE_MU, 0).sum()


def test_it_finds_no_skull_where_only_the_images_show_one(head):
    channels = petmr.load_study(head / "dixon.toml").channels
    pet, true = channels["pet"], petmr.load_study(head / "study.toml").channels["pet"]
    mean = pet.operator(petmr.read(head / "truth/pet.nii.gz").array) + pet.noise.background
    prompts = petmr.Sinogram(np.random.default_rng(0).poisson(mean), pet.geometry)
    study = petmr.Study({**channels, "pet": pet.with_parts(prompts=prompts)})
    given = pet.parts.mu_map.array
    added = petmr.reconstruct(study, "quadratic", Mlaa()).extras["mu"].array - given
    assert added.sum() < 0.15 * (true.parts.mu_map.array - given).sum()


def test_it_resumes_and_reports_the_misfit_under_its_own_map(head, tmp_path):
    study = petmr.load_study(head / "dixon.toml", channels=["pet"])
    run = functools.partial(petmr.reconstruct, study, "quadratic", Mlaa(iterations=4))

    def interrupt(_, progress):
        if progress.iteration == 3:
            raise KeyboardInterrupt

    with pytest.raises(petmr.Interrupted):
        run(checkpoint=tmp_path / "run.npz", observers=[interrupt])
    resumed = run(checkpoint=tmp_path / "run.npz")
    assert np.array_equal(resumed.extras["mu"].array, run().extras["mu"].array)
    final = study.channels["pet"].with_parts(mu_map=resumed.extras["mu"])
    assert resumed.history[-1].misfit["pet"] == pytest.approx(final.misfit(resumed["pet"].array))


def test_it_refuses_a_study_with_no_mu_map(head):
    study = petmr.load_study(head / "study.toml", channels=["t1"])
    with pytest.raises(petmr.InputError, match="mu_map"):
        petmr.reconstruct(study, "quadratic", Mlaa())


def test_it_passes_the_check(cli):
    outcome = cli("check", "mlaa", "--plugin", EXAMPLE)
    assert outcome.status == 0
