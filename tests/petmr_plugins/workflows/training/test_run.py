import csv
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.learned import weights
from petmr_plugins.workflows.contest.cases import plan
from petmr_plugins.workflows.simulation.inputs import from_labels
from petmr_plugins.workflows.simulation.phantom import tissue_map
from petmr_plugins.workflows.training import run
from petmr_plugins.workflows.training.heads import varied_example
from petmr_plugins.workflows.training.settings import Training
from petmr_plugins.workflows.training.sources import examples_of, origins_of, split
from tests import phantoms
from tests.checks import relative_error

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("ignore:.*is unlike the data")

SMALL = {
    "model.width": 4,
    "model.levels": 1,
    "epochs": 3,
    "draws": 4,
    "learning_rate": 0.03,
    "model.first_updates": 1,
}


@pytest.fixture(scope="module")
def heads(tmp_path_factory):
    """Three small heads with FreeSurfer's numbers."""
    folder, tissues = tmp_path_factory.mktemp("heads"), tissue_map(lesions=False)
    labels = np.array([0, 4, 3, 2, 501, 515])[tissues.array.astype(int)][::2, ::2, ::2]
    for n in range(3):
        grid = petmr.Grid.centred(labels.shape, 1.4 + n / 10)
        petmr.write(petmr.Image(labels, grid), folder / f"head-{n}.nii.gz")
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def trained(heads, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    return petmr.train("unet-denoiser", heads, folder, SMALL | {"batch_size": 2})


def tensors(path):
    found, _ = weights.read_tensors(path, weights.WEIGHTS_FORMAT)
    return torch.cat([found[name].reshape(-1) for name in sorted(found)]).numpy()


def curve(folder, column):
    with (folder / "curves.csv").open() as file:
        return [float(row[column] or "nan") for row in csv.DictReader(file)]


def test_training_lowers_the_validation_error_and_its_weights_reconstruct(trained, study):
    errors = curve(trained.parent, "validation_pet")
    assert len(errors) == 4
    assert min(errors) < 0.99 * errors[0]
    card = trained.with_name("card.md").read_text(encoding="utf-8")
    assert "| training | 8 | 2 × head" in card
    assert "petmr train unet-denoiser head-0.nii.gz head-1.nii.gz head-2.nii.gz -o OUT" in card
    assert str(trained.parent.parent).encode() not in trained.read_bytes()
    images = [
        petmr.reconstruct(
            study, petmr.get_prior("unet-denoiser", {"weights": trained, "strength": s})
        )
        for s in (0, 1)
    ]
    assert 0.005 < relative_error(images[1]["pet"].array, images[0]["pet"].array) < 0.5


def test_two_processes_match_one(heads, trained, tmp_path):
    options = [f"--set={key}={value}" for key, value in SMALL.items()]
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--standalone"]
    command += ["--local-addr=127.0.0.1", "-m", "petmr_plugins", "train", "unet-denoiser"]
    done = subprocess.run(
        [*command, *heads, "-o", tmp_path, *options],
        capture_output=True,
        text=True,
        env=os.environ | {"PETMR_THREADS": "1"},
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("card.md") == 1
    assert relative_error(tensors(tmp_path / trained.name), tensors(trained)) < 1e-3
    assert curve(tmp_path, "validation_pet") == pytest.approx(
        curve(trained.parent, "validation_pet"), 1e-3
    )


def test_a_killed_run_resumes_to_the_same_weights(heads, trained, tmp_path, monkeypatch):
    settings, save = SMALL | {"batch_size": 2}, run._save

    def dying(folder, record, trainer):
        if len(record["history"]) == 3:
            raise KeyboardInterrupt
        save(folder, record, trainer)

    with monkeypatch.context() as patch:
        patch.setattr(run, "_save", dying)
        with pytest.raises(KeyboardInterrupt):
            petmr.train("unet-denoiser", heads, tmp_path, settings)
    assert len(curve(tmp_path, "epoch")) == 2
    with pytest.raises(petmr.InputError, match=r"differs in epochs \(it had 3\).*--overwrite"):
        petmr.train("unet-denoiser", heads, tmp_path, settings | {"epochs": 4})
    with pytest.raises(petmr.InputError, match="differs in its sources"):
        petmr.train("unet-denoiser", heads[:2], tmp_path, settings)
    resumed = petmr.train("unet-denoiser", heads[::-1], tmp_path, settings)
    assert relative_error(tensors(resumed), tensors(trained)) < 1e-6


class Gain(petmr.Model):
    """A stranger's network: one factor on the pilot image."""

    modalities = ("pet",)
    goal: float = 1.0

    def build(self):
        layer = torch.nn.Linear(1, 1, bias=False)
        torch.nn.init.ones_(layer.weight)
        return layer

    def errors(self, network, example, rng):
        pilot = torch.tensor(example.study.channels["pet"].pilot()).reshape(-1, 1)
        goal = self.goal if network.training else 1.2
        return {"pet": torch.mean((network(pilot) - goal * pilot) ** 2) / torch.mean(pilot**2)}


class Scaled(petmr.LearnedPrior):
    model = Gain

    def denoise(self, study, images):
        return {name: self.network().weight.item() * image for name, image in images.items()}


@pytest.fixture
def patients(pristine_study_file, tmp_path):
    folders = [shutil.copytree(pristine_study_file.parent, tmp_path / name) for name in "ab"]
    (folders[1] / "study.toml").write_text(phantoms.STUDY_FILE.replace("= 5", "= 6"))
    return folders


def test_a_plugins_own_network_trains_and_stops_early_at_its_best(install, patients, tmp_path):
    install(petmr_priors=lambda: [petmr.Plugin("scaled", Scaled)])
    with pytest.raises(petmr.InputError, match=r"comes with no weights\. Run petmr train scaled"):
        Scaled().network()
    settings = {
        "model.goal": 2,
        "epochs": 50,
        "patience": 2,
        "learning_rate": 0.1,
        "draws": 1,
        "acceleration.t1": 1,
    }
    path = petmr.train("scaled", patients, tmp_path / "out", settings)
    assert "--set acceleration.t1=1.0" in path.with_name("card.md").read_text(encoding="utf-8")
    errors = curve(path.parent, "validation_pet")
    assert len(errors) == np.argmin(errors) + 3 < 10
    assert (Scaled(weights=path).network().weight.item() - 1.2) ** 2 == pytest.approx(
        min(errors), 1e-3
    )


def test_a_full_dose_study_is_thinned_and_its_reconstruction_is_the_target(patients, study):
    training = Training(dose=0.25, acceleration=1.3, draws=2)
    (origin,) = origins_of(patients[:1], Gain(), training)
    first, second = examples_of(origin, Gain(), training)
    counts = [each.channels["pet"].data for each in (first.study, second.study, study)]
    assert counts[0].sum() / counts[2].sum() == pytest.approx(0.25, 0.02)
    assert not np.array_equal(counts[0], counts[1])
    assert first.study.channels["t1"].data.size < 0.8 * study.channels["t1"].data.size
    assert (
        relative_error(first.targets["pet"], petmr.reconstruct(study, "none")["pet"].array) < 1e-5
    )


def test_studies_of_one_head_are_never_on_both_sides(heads, tmp_path):
    scan = {"dimensions": 2, "channels": ["pet"], "lesions": 0}
    studies = [
        petmr.simulate(tmp_path / f"s{n}", scan | {"labels": heads[n // 2], "seed": n})
        for n in range(3)
    ]
    studies.append(petmr.simulate(tmp_path / "thin", {"thin": studies[2], "dose": 0.5}))
    origins = origins_of([*studies, heads[0]], Gain(), Training())
    groups = sorted(sorted(each.label for each in side) for side in split(origins, Training()))
    assert groups == [
        ["head-0.nii.gz", "s0/study.toml", "s1/study.toml"],
        ["s2/study.toml", "thin/study.toml"],
    ]
    (example,) = examples_of(origins[1], Gain(), Training())
    assert np.array_equal(
        example.targets["pet"], petmr.read(tmp_path / "s0/truth/pet.nii.gz").array
    )
    with pytest.raises(petmr.InputError, match="at least two subjects"):
        petmr.train("fbsem-net", studies[:2], tmp_path / "out")


@pytest.mark.parametrize("slab_mm", [None, 10])
def test_a_varied_examples_targets_explain_its_data(heads, slab_mm):
    example = varied_example(
        from_labels(heads[0]), ("pet", "mr"), slab_mm, np.random.default_rng(1)
    )
    pet, mr = example.study.channels.values()
    assert (pet.grid.shape[0] > 1) == (mr.grid.shape[0] > 1) == bool(slab_mm)
    assert 2 * pet.misfit(example.targets["pet"]) / pet.data.size < 1.25
    assert relative_error(np.abs(mr.pilot()), example.targets["mr"]) < 0.35


def test_an_unsupervised_model_gets_aligned_images_and_no_scan(heads):
    model, training = petmr.get_prior("vae").model(), Training(draws=2)
    for example in examples_of(origins_of(heads, model, training)[0], model, training):
        pet, mr = (example.targets[name] > 1e-3 for name in ("pet", "mr"))
        assert 0.3 < pet.mean() < 0.9
        assert np.mean(pet == mr) > 0.95
        assert np.array_equal(example.study.channels["mr"].data, example.targets["mr"])


def test_bad_weights_are_named(cli, trained, pristine_study_file, tmp_path):
    from safetensors.torch import load_file, save_file

    good, state = trained.read_bytes(), load_file(trained)
    record = weights.read_tensors(trained, weights.WEIGHTS_FORMAT)[1]
    torch.save(state, tmp_path / "zipped")
    (tmp_path / "pickled").write_bytes(pickle.dumps(state))
    (tmp_path / "short").write_bytes(good[:-40])
    (tmp_path / "empty").touch()
    (tmp_path / "flipped").write_bytes(good[:-5] + bytes([good[-5] ^ 1]) + good[-4:])
    save_file(state, tmp_path / "bare")
    save_file(state, tmp_path / "newer", {"petmr": json.dumps(record | {"format_version": 2})})
    wider = record | {"model": record["model"] | {"width": 5}}
    weights.write_tensors(tmp_path / "wider", weights.WEIGHTS_FORMAT, state, wider)
    for path, prior, message in (
        ("zipped", "unet-denoiser", "is a pickle"),
        ("pickled", "unet-denoiser", "is a pickle"),
        ("short", "unet-denoiser", "is damaged"),
        ("empty", "unet-denoiser", "is damaged"),
        ("flipped", "unet-denoiser", "its checksum is wrong"),
        ("bare", "unet-denoiser", "not a weights file of petmr train"),
        ("newer", "unet-denoiser", "Upgrade petmr-plugins"),
        ("wider", "unet-denoiser", "another architecture"),
        (trained.with_name("checkpoint.safetensors"), "unet-denoiser", "not a weights file"),
        (trained, "fbsem-net", "holds weights of 'unet-denoiser', another architecture"),
    ):
        options = ("--prior", prior, "--set", f"prior.weights={tmp_path / path}")
        outcome = cli("recon", pristine_study_file, "-o", tmp_path / "out", *options)
        assert outcome.status == 2
        assert f"{Path(path).name}: " in outcome.err
        assert message in outcome.err


def test_bad_settings_are_named_and_nothing_is_written(cli, heads, trained, tmp_path):
    for arguments, message in (
        (("tv", *heads), "has no network. Those that do: fbsem-net, joint-unet"),
        (("fbsem-net", *heads, "--set", "width=3"), "Did you mean 'model.width'"),
        (("fbsem-net", *heads, "--set", "model.widht=3"), "Did you mean 'width'"),
        (("fbsem-net", *heads, "--set", "preset=papr"), "Did you mean 'paper'"),
        (("fbsem-net", *heads, "--set", "device=gpu7"), "device cannot be 'gpu7'"),
        (("fbsem-net", *heads, "absent.nii.gz"), "absent.nii.gz"),
        (
            ("unet-denoiser", *heads, "--set", f"initial={trained}", "--set", "model.width=9"),
            "another architecture",
        ),
    ):
        outcome = cli("train", *arguments, "-o", tmp_path / "out")
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()


def test_an_interrupted_new_start_is_not_taken_for_the_old_run(
    heads, trained, tmp_path, monkeypatch
):
    folder, settings = shutil.copytree(trained.parent, tmp_path / "run"), SMALL | {"batch_size": 2}
    (folder / trained.name).rename(tmp_path / "aside")
    with pytest.raises(petmr.InputError, match="has lost its weights"):
        petmr.train("unet-denoiser", heads, folder, settings)
    monkeypatch.setattr(run, "examples_of", lambda *_: sys.exit())
    for overwrite, outcome in ((True, SystemExit), (False, petmr.InputError)):
        with pytest.raises(outcome):
            petmr.train("unet-denoiser", heads, folder, settings, overwrite=overwrite)


def test_fine_tuning_validates_on_a_subject_that_the_weights_have_not_learned(heads, trained):
    start = petmr.get_prior("unet-denoiser", {"weights": trained}).stored()
    origins = origins_of(heads, Gain(), Training())
    kept = {split(origins, Training(seed=seed), start)[1][0].label for seed in range(8)}
    assert kept == {start.card["sources"]["validation"][0]["name"]}


def test_a_sweep_runs_again_when_the_weights_change(trained, pristine_study_file, tmp_path):
    path, names = tmp_path / "weights.safetensors", set()
    for source in (trained, petmr.get_prior("unet-denoiser").shipped):
        shutil.copyfile(source, path)
        options = {
            "fixed": {"prior.weights": str(path)},
            "grid": {},
            "seeds": None,
            "channels": None,
        }
        names.add(plan([pristine_study_file], ["unet-denoiser"], tmp_path, **options)[0].name)
    assert len(names) == 2


def test_an_image_of_whole_numbers_is_no_label_map(tmp_path):
    values = np.random.default_rng(0).integers(0, 60, (20, 20, 20))
    petmr.write(petmr.Image(values, petmr.Grid.centred(values.shape, 1)), tmp_path / "t1.nii.gz")
    with pytest.raises(petmr.InputError, match="is not a label map"):
        from_labels(tmp_path / "t1.nii.gz")
