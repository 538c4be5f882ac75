import json

import numpy as np
import pytest

import petmr_plugins as petmr

QUICK = ("--set", "solver.iterations=2")


def test_a_record_repeats_its_run_without_the_study_file(cli, study_file, truth, tmp_path):
    petmr.write(truth["t1"], study_file.with_name("guide.nii.gz"))
    settings = (
        "guides.anatomy.image=guide.nii.gz",
        "channels.pet.initial=guide.nii.gz",
        "channels.pet.offset_mm=[2,0,0]",
        "channels.pet.mu_map.unit=1/cm",
        "prior.strength.t1=3",
    )
    options = [part for each in settings for part in ("--set", each)]
    first = cli("recon", study_file, "-o", tmp_path / "out", "--channels", "pet", *options, *QUICK)
    assert first.status == 0
    study_file.unlink()
    for folder in ("out", "out-repeat"):
        status, out, err = cli("recon", tmp_path / folder / "run.json")
        assert (status, err) == (0, "")
        assert "The images are identical to those of the recorded run." in out
    firmer = ("-o", tmp_path / "firm", "--set", "prior.strength.pet=9")
    assert "differ by up to" in cli("recon", tmp_path / "out" / "run.json", *firmer).out
    again = petmr.reconstruct(petmr.load_study(tmp_path / "out" / "run.json"))["pet"]
    assert np.array_equal(again.array, petmr.read(tmp_path / "out" / "pet.nii.gz").array)


def test_what_cannot_be_repeated_is_refused(cli, study_file, truth, tmp_path):
    study = petmr.load_study(study_file, overrides={"solver.iterations": 1})
    record, path = petmr.reconstruct(study).record, tmp_path / "run.json"

    def outcome(changes, *options):
        path.write_text(json.dumps(record | changes))
        return cli("recon", path, "-o", tmp_path / "again", *options).err

    assert "Run its script" in outcome({"given": None})
    assert "'pet' started from an image in Python" in outcome({"initial_images": ["pet"]})
    assert "settings.channels is missing or damaged" in outcome({"settings": {}})
    assert "mine.py. If you trust it, add --plugin" in outcome({"plugin_files": {"mine.py": "0"}})
    assert "that run had numpy 0.1" in outcome({"versions": {"numpy": "0.1"}})
    with study_file.with_name("mu_map.hv").open("a") as header:
        header.write("; edited\n")
    assert "mu_map.hv has changed since that run" in outcome({}, "--overwrite")
    with pytest.raises(petmr.InputError, match=r"mu_map\.hv has changed"):
        petmr.load_study(path)
