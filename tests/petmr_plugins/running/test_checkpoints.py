"""Runs that are interrupted, killed or starved of disk end as unbroken ones do."""

import errno
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.conformance.samples import sample_studies

RUN = ("--set", "solver.iterations=6")
METHODS = [
    ("mutual-quadratic", "reweighted", {}),
    ("none", "separate", {}),
    ("quadratic", "linearised", {}),
    ("quadratic", "fista", {}),
    ("quadratic", "lbfgsb", {}),
    ("rdp", "svrg", {}),
    ("tgv", "admm", {}),
    ("tgv", "primal-dual", {}),
    ("tv", "splitting", {}),
    ("kernel-em", "kernelised", {}),
    ("support", "shrinkage", {}),
    ("vae", "latent", {}),
    ("vae", "latent", {"constraint": "hard"}),
    ("fbsem-net", "unrolled", {}),
]


@pytest.fixture(autouse=True)
def _after_every_iteration(monkeypatch):
    monkeypatch.setattr("petmr_plugins.running.checkpoints._WORK_PER_WRITE", -1)


def stop_after(iteration, error=KeyboardInterrupt):
    def petmr_iteration(state, progress):
        if progress.iteration == iteration:
            raise error

    return petmr_iteration


def images_in(folder):
    return [petmr.read(path).array.tobytes() for path in sorted(folder.glob("*.nii.gz"))]


@pytest.fixture(scope="module")
def unbroken(pristine_study_file, tmp_path_factory):
    study = petmr.load_study(pristine_study_file, overrides={"solver.iterations": 6})
    petmr.reconstruct(study).save(folder := tmp_path_factory.mktemp("unbroken"))
    return images_in(folder)


@pytest.mark.filterwarnings("ignore:.*(is unlike the data|network was trained with)")
@pytest.mark.parametrize(("prior", "solver", "settings"), METHODS)
def test_each_solver_resumes_to_the_same_bits(prior, solver, settings, tmp_path):
    if prior in ("vae", "fbsem-net"):
        pytest.importorskip("torch")
    solver, path = petmr.get_solver(solver, {"iterations": 5} | settings), tmp_path / "run.npz"

    def run(*observers, **options):
        volume, flat = sample_studies().values()
        study = flat if prior == "vae" else volume
        return petmr.reconstruct(study, prior, solver, observers=observers, **options)

    with pytest.raises(petmr.Interrupted) as stop:
        run(stop_after(2), checkpoint=path)
    assert (len(stop.value.result.history), stop.value.result.record["interrupted"]) == (2, True)
    seen = []
    resumed, whole = run(lambda _, done: seen.append(done.iteration), checkpoint=path), run()
    assert seen[0] == (1 if prior == "fbsem-net" or "Lbfgsb" in repr(solver) else 3)
    assert [each.misfit for each in resumed.history] == [each.misfit for each in whole.history]
    assert all(np.array_equal(resumed[name].array, whole[name].array) for name in whole)


@pytest.mark.filterwarnings("ignore:the best trial strength")
def test_an_automatic_strength_is_not_chosen_twice(study, tmp_path, monkeypatch):
    prior = petmr.get_prior("quadratic", {"strength": "auto"})
    method = prior, petmr.get_solver("reweighted", {"iterations": 3})
    with pytest.raises(petmr.Interrupted) as stop:
        petmr.reconstruct(study, *method, observers=[stop_after(2)], checkpoint=tmp_path / "c")
    monkeypatch.delattr("petmr_plugins.running.loop.choose_strengths")
    record = petmr.reconstruct(study, *method, checkpoint=tmp_path / "c").record
    for key in ("settings", "automatic_strength"):
        assert record[key] == stop.value.result.record[key]
    with pytest.raises(petmr.InputError, match=r"prior\.strength"):
        petmr.reconstruct(study, "quadratic", method[1], checkpoint=tmp_path / "c")


def test_other_arrays_or_another_model_in_python_are_refused(study, tmp_path):
    def run(channel):
        solver = petmr.get_solver("separate", {"iterations": 1})
        petmr.reconstruct(petmr.Study({"pet": channel}), "none", solver, checkpoint=tmp_path / "c")

    run(pet := study.channels["pet"])
    with pytest.raises(petmr.InputError, match="channel 'pet' has changed"):
        run(replace(pet, data=pet.data + 1))
    with pytest.raises(petmr.InputError, match="model of channel 'pet' has changed"):
        run(replace(pet, operator=2 * pet.operator))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_after_a_real_signal(cli, pristine_study_file, unbroken, tmp_path, name):
    command = ("recon", pristine_study_file, "-o", tmp_path, *RUN)
    code = f"""
import os, signal
from petmr_plugins.running import listening
from petmr_plugins.cli import main
def iteration(self, state, done):
    if done.iteration == 3:
        os.kill(os.getpid(), signal.{name})
signal.signal(signal.SIGINT, signal.default_int_handler)
listening.Listener.iteration = iteration
main.main()"""
    done = subprocess.run([sys.executable, "-c", code, *command], capture_output=True, text=True)
    if name == "SIGKILL":
        assert done.returncode == -signal.SIGKILL
    else:
        assert done.returncode == 1
        assert done.stderr.startswith("error: interrupted after iteration 3 of 6.")
        assert "This run was interrupted" in (tmp_path / "report.html").read_text("utf-8")
        assert len(images_in(tmp_path)) == 2
    assert "did not finish. To go on, run the same command with --resume" in cli(*command).err
    assert cli(*command, "--resume")[::2] == (0, "")
    assert images_in(tmp_path) == unbroken
    assert len(json.loads((tmp_path / "run.json").read_text())["history"]) == 6
    assert len(list(tmp_path.iterdir())) == 4
    assert "already finished" in cli(*command, "--resume").out
    assert cli(*command, "--resume", "--prior", "tv").status == 2


def test_after_a_full_disk(cli, install, pristine_study_file, unbroken, tmp_path):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def petmr_iteration(progress):
        if progress.iteration == 2:
            disk.setattr("os.fsync", no_space)
            disk.setattr("pathlib.Path.write_text", no_space)

    install(petmr_iteration=petmr_iteration)
    command = ("recon", pristine_study_file, "-o", tmp_path, *RUN)
    with pytest.MonkeyPatch.context() as disk:
        status, _, err = cli(*command)
    assert status == 1
    assert [line.count("No space left") for line in err.splitlines()] == [1, 1]
    assert err.endswith("with --resume.\n")
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.npz"]
    assert cli(*command, "--resume").status == 0
    assert images_in(tmp_path) == unbroken


def test_changed_inputs_are_refused_but_moved_ones_are_not(cli, install, study_file, tmp_path):
    install(petmr_iteration=stop_after(2))
    options = ("-o", tmp_path / "out", "--set", "solver.iterations=3")
    assert cli("recon", study_file, *options).status == 1
    checkpoint = tmp_path / "out" / "checkpoint.npz"
    kept, counts = checkpoint.read_bytes(), study_file.with_name("prompts.s").read_bytes()

    def refusal(*more):
        status, _, err = cli("recon", study_file, *options, "--resume", *more)
        assert status == 2
        return err

    assert "had 1.0 for prior.strength, and this one has 2.0" in refusal(
        "--set", "prior.strength=2"
    )
    assert "prior.strength" in refusal("--set", "prior.strength.pet=2")
    assert "prior.sigma" in refusal("--set", "prior.sigma.pet=2")
    assert '"mutual-quadratic" for prior.name' in refusal("--prior", "tv")
    assert "for the guides" in refusal("--set", "guides.again.image=mu_map.hv")
    assert "for the channels" in refusal("--channels", "pet")
    study_file.with_name("prompts.s").write_bytes(np.float32(77).tobytes() + counts[4:])
    assert "prompts.s has changed since that run" in refusal()
    study_file.with_name("prompts.s").write_bytes(counts)
    assert checkpoint.read_bytes() == kept
    for damaged in (b"", kept[: len(kept) // 2], kept[:30_000] + b"????" + kept[30_004:]):
        checkpoint.write_bytes(damaged)
        assert "checkpoint.npz: is damaged" in refusal()
    checkpoint.write_bytes(kept)
    moved = study_file.parent.rename(tmp_path / "moved") / study_file.name
    assert cli("recon", moved, *options, "--resume").status == 0


def test_a_guide_that_was_replaced_in_a_loaded_study_is_refused(study, truth, tmp_path):
    def run(guide):
        solver = petmr.get_solver("separate", {"iterations": 1})
        changed = replace(study, guides={"anatomy": guide})
        return petmr.reconstruct(changed, "none", solver, checkpoint=tmp_path / "c")

    assert run(truth["t1"]).record["given"] is None
    with pytest.raises(petmr.InputError, match="guide 'anatomy' has changed"):
        run(truth["pet"])


def test_resuming_touches_no_file_of_the_users(cli, install, pristine_study_file, truth, tmp_path):
    install(petmr_iteration=stop_after(1))
    (tmp_path / ".petmr-notes").touch()
    command = ("recon", pristine_study_file, "-o", tmp_path, "--format", "dicom", *RUN)
    assert cli(*command).status == 1
    petmr.write(replace(truth["pet"], modality="pet"), tmp_path / "dicom" / "pet", format="dicom")
    assert "already exists" in cli(*command, "--resume").err
    assert cli(*command, "--resume", "--overwrite").status == 0
    assert (tmp_path / ".petmr-notes").exists()
    (tmp_path / "t1.nii.gz").unlink()
    assert "already exists" in cli(*command, "--resume").err
    assert "starts from its beginning" in cli(*command, "--resume", "--overwrite").err


def test_a_second_interruption_keeps_the_later_images(cli, install, pristine_study_file, tmp_path):
    method = ("--prior", "quadratic", "--solver", "lbfgsb", "--resume")
    stops = [3, 1]
    install(petmr_iteration=lambda state, progress: stop_after(stops[0])(state, progress))
    while stops:
        assert cli("recon", pristine_study_file, "-o", tmp_path, *method).status == 1
        assert len(json.loads((tmp_path / "run.json").read_text())["history"]) == 3
        del stops[0]


def test_a_passing_failure_keeps_the_checkpoint(cli, install, pristine_study_file, tmp_path):
    calls = iter(range(99))

    class Flaky(petmr.Prior):
        @staticmethod
        def denoise(study, images):
            if next(calls) == 3:
                raise OSError("the GPU is busy")
            return images

    install(petmr_priors=lambda: [petmr.Plugin("flaky", Flaky)])
    command = ("recon", pristine_study_file, "-o", tmp_path, "--prior", "flaky", *RUN)
    assert "failed with OSError: the GPU is busy" in cli(*command).err
    assert cli(*command, "--resume")[::2] == (0, "")
    assert next(calls) == 7
