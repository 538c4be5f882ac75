import csv
import json

import pytest

import petmr_plugins as petmr
from petmr_plugins.base.text import read_json
from petmr_plugins.workflows.contest.tasks import CASE_FORMAT, CASE_VERSION
from petmr_plugins.workflows.simulation.run import stored_settings
from tests import released
from tests.checks import relative_error

pytestmark = pytest.mark.filterwarnings("ignore:(that run had|.*is unlike the data)")
OTHER_PROCESSOR = 2e-3


@pytest.fixture
def stored(tmp_path):
    return released.unpack(tmp_path)


def assert_same_images(found, expected):
    for name in json.loads((expected / "run.json").read_text())["channels"]:
        now, then = (petmr.read(folder / f"{name}.nii.gz") for folder in (found, expected))
        assert (now.unit, now.grid.matches(then.grid)) == (then.unit, True)
        assert relative_error(now.array, then.array) < OTHER_PROCESSOR


def test_a_study_of_prepared_files_gives_its_images(cli, stored):
    keys = ("channels.t1.widen=false", "channels.t1.follow_phase=false", "prior.texture_snr=1e6")
    options = [word for key in keys for word in ("--set", key)]
    assert cli("recon", stored / "prepared/study.toml", "-o", stored / "now", *options)[::2] == (
        0,
        "",
    )
    assert_same_images(stored / "now", stored / "prepared-result")


@pytest.mark.parametrize("study", ["prepared", "raw", "learned"])
def test_a_record_repeats_its_run_and_so_does_the_repeats(cli, stored, study):
    if study == "learned":
        pytest.importorskip("torch")
    first = stored / f"{study}-result"
    assert json.loads(cli("info", first / "run.json", "--json").out)["kind"] == "result"
    for source, target in ((first, stored / "second"), (stored / "second", stored / "third")):
        assert cli("recon", source / "run.json", "-o", target).status == 0
        assert_same_images(target, first)


@pytest.mark.parametrize("study", ["prepared", "raw"])
def test_an_interrupted_run_resumes(cli, stored, study, install):
    seen, folder = [], stored / f"{study}-interrupted"
    install(petmr_iteration=lambda progress: seen.append(progress.iteration))
    command = ("recon", stored / study / "study.toml", "-o", folder, "--resume")
    assert cli(*command).status == 0
    assert seen == [3, 4]
    assert_same_images(folder, stored / f"{study}-result")
    assert "already finished" in cli(*command).out


@pytest.mark.filterwarnings("ignore::petmr_plugins.PetmrWarning")
@pytest.mark.parametrize("name", ["prepared", "raw"])
def test_a_checkpoint_resumes_in_python(stored, name):
    study = petmr.load_study(stored / name / "study.toml")
    result = petmr.reconstruct(study, checkpoint=stored / f"{name}-interrupted/checkpoint.npz")
    result.save(stored / "now")
    assert_same_images(stored / "now", stored / f"{name}-result")


@pytest.mark.parametrize("study", ["prepared", "raw"])
def test_a_finished_run_is_known_as_such(cli, stored, study):
    folder = stored / f"{study}-result"
    (folder / "report.html").touch()
    outcome = cli("recon", stored / study / "study.toml", "-o", folder, "--resume")
    assert "already finished" in outcome.out


def test_a_probe_opens_and_measures_the_same_again(cli, stored):
    then = json.loads((stored / "probe/probe.json").read_text())
    assert json.loads(cli("info", stored / "probe/probe.json", "--json").out)["verdict"]
    now = petmr.probe(petmr.load_study(then["study_file"]), settings=then["settings"]["probe"])
    rows = (each["channels"]["t1"]["results"]["none"][0] for each in (now.record, then))
    assert next(rows)["recovered"] == pytest.approx(next(rows)["recovered"], abs=0.01)


def test_a_sweep_goes_on_in_its_folder_and_keeps_its_cases(cli, stored):
    def deviances():
        with (stored / "sweep/results.csv").open(encoding="utf-8-sig") as table:
            return [float(r["value"]) for r in csv.DictReader(table) if r["metric"] == "deviance"]

    (case,), before = (stored / "sweep/cases").iterdir(), deviances()
    options = ("--priors", "quadratic", "-o", stored / "sweep", "--workers", "1")
    assert cli("sweep", stored / "prepared/study.toml", *options).status == 0
    assert deviances()[0] == pytest.approx(before[0], rel=1e-3), "MR has new defaults"
    assert read_json(case / "scores.json", CASE_FORMAT, CASE_VERSION)["scores"].keys() == {
        "pet",
        "t1",
    }
    assert cli("recon", case / "run.json", "-o", stored / "again").status == 0


def test_a_simulation_is_drawn_again_from_its_recipe(stored):
    petmr.simulate(stored / "again", stored_settings(stored / "thinned/study.toml"))
    then, now = (stored / name / "pet-data.s" for name in ("thinned", "again"))
    assert now.read_bytes() == then.read_bytes()


def test_a_training_run_resumes_to_the_same_weights(stored):
    pytest.importorskip("torch")
    from safetensors.numpy import load_file

    sources = [stored / "prepared" / name for name in ("study.toml", "other.toml")]
    settings = released.TRAINING | {"acceleration": 1}
    now = load_file(petmr.train("fbsem-net", sources, stored / "half-trained", settings))
    for name, then in load_file(stored / "trained/weights.safetensors").items():
        assert now[name] == pytest.approx(then, abs=1e-3)
