import errno
import hashlib
import json
from pathlib import Path

import nibabel
import numpy as np
import pytest

import petmr_plugins as petmr


@pytest.fixture(scope="module")
def result(study):
    return petmr.reconstruct(study, solver=petmr.get_solver("reweighted", {"iterations": 2}))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_saved_result_holds_the_images_and_all_that_made_them(result, tmp_path):
    result.save(tmp_path)
    assert set(contents(tmp_path)) == {"pet.nii.gz", "t1.nii.gz", "run.json", "report.html"}
    for name, image in result.items():
        stored = petmr.read(tmp_path / f"{name}.nii.gz")
        assert np.array_equal(stored.array, np.abs(image.array))
        assert stored.grid.matches(image.grid)
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["format"], record["format_version"]) == ("petmr-run", 2)
    assert record["versions"]["numpy"] == np.__version__
    assert record["settings"]["prior"]["strength"] == 1
    assert record["settings"]["channels"]["pet"]["shape"] == list(result["pet"].grid.shape)
    assert record["timings"]["solving_seconds"] > 0
    assert len(record["history"]) == 2
    assert len(record["inputs"]) == 8, "the study file, three headers with their data, and k-space"
    for entry in record["inputs"]:
        assert entry["sha256"] == hashlib.sha256(Path(entry["path"]).read_bytes()).hexdigest()


def test_nothing_is_overwritten_unasked(result, tmp_path):
    (tmp_path / "t1.nii.gz").write_text("precious")
    with pytest.raises(petmr.InputError, match=r"t1\.nii\.gz already exists"):
        result.save(tmp_path)
    assert contents(tmp_path) == {"t1.nii.gz": b"precious"}


def test_replacing_a_run_removes_its_other_channels_and_nothing_else(result, study, tmp_path):
    result.save(tmp_path)
    (tmp_path / "mine.nii.gz").write_text("precious")
    pet_alone = petmr.reconstruct(petmr.Study({"pet": study.channels["pet"]}), "none")
    pet_alone.save(tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == {"pet.nii.gz", "mine.nii.gz", "run.json", "report.html"}


def test_a_full_disk_leaves_the_old_result_and_no_new_folder(result, tmp_path, monkeypatch):
    result.save(tmp_path / "old")
    before = contents(tmp_path / "old")

    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fail)
    for folder in ("old", "new/deep"):
        with pytest.raises(petmr.PetmrError, match="No space left"):
            result.save(tmp_path / folder, overwrite=True)
    assert contents(tmp_path / "old") == before
    assert not (tmp_path / "new").exists()


def test_a_header_does_not_overwrite_another_files_data(scan, tmp_path):
    (tmp_path / "image.v").write_text("precious")
    with pytest.raises(petmr.InputError, match=r"image\.v already exists"):
        petmr.write(scan[0]["mu_map.hv"], tmp_path / "image.hv")
    assert contents(tmp_path) == {"image.v": b"precious"}


def test_complex_images_open_in_other_tools_and_go_with_their_run(result, tmp_path):
    result.save(tmp_path, complex=True)
    whole, size, phase = (
        nibabel.load(tmp_path / f"t1{part}.nii.gz") for part in (".complex", "", ".phase")
    )
    assert np.array_equal(np.asarray(whole.dataobj).T, result["t1"].array)
    assert np.allclose(size.get_fdata() * np.exp(1j * phase.get_fdata()), whole.dataobj, atol=1e-5)
    assert np.array_equal(whole.affine, size.affine)
    result.save(tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == {"pet.nii.gz", "t1.nii.gz", "run.json", "report.html"}


def test_complex_images_of_pet_alone_are_refused_before_the_run(cli, study_file, tmp_path):
    outcome = cli("recon", study_file, "-o", tmp_path / "o", "--channels", "pet", "--save-complex")
    assert (outcome.status, "are for MR" in outcome.err) == (2, True)
    assert not (tmp_path / "o").exists()
