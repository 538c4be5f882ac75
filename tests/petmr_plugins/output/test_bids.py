import json
import shutil
import subprocess
import sysconfig
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.output.bids.sidecar import pet_sidecar
from tests import dynamic, exports

pytestmark = pytest.mark.filterwarnings("ignore:no header states")
SIDECAR = "bids/sub-01/pet/sub-01_pet.json"


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def validators_errors(root):
    name = "bids-validator-deno"
    if not (
        program := shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    ):
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([program, "--json", root], capture_output=True, text=True)
    return [e for e in json.loads(done.stdout)["issues"]["issues"] if e["severity"] == "error"]


def test_the_validator_accepts_dynamic_and_static_subjects(static, joint, tmp_path):
    dynamic.with_frames(static).save(tmp_path / "a", format="bids")
    with pytest.warns(petmr.PetmrWarning, match="TimeZero is midnight"):
        joint.save(tmp_path / "b", format="bids", options={"subject": "sub-P7"})
    assert "anat/sub-P7_T1w.nii.gz" in files(tmp_path / "b/bids/sub-P7")
    shutil.move(tmp_path / "b/bids/sub-P7", tmp_path / "a/bids")
    assert validators_errors(tmp_path / "a/bids") == []
    (path := tmp_path / "a" / SIDECAR).write_text(path.read_text().replace("ScanStart", "Other"))
    assert validators_errors(tmp_path / "a/bids"), "it does read the sidecars"


@pytest.mark.parametrize("decay_to", ["scan start", "injection", "none"])
def test_the_sidecars_times_give_its_decay_factors(static, decay_to):
    found = pet_sidecar(dynamic.with_frames(static, decay_to), "pet")
    assert (found["ScanStart"], found["InjectionStart"]) == (0, -dynamic.UPTAKE_S)
    assert found["ImageDecayCorrected"] == (decay_to != "none")
    starts = np.subtract(found["FrameTimesStart"], found["ImageDecayCorrectionTime"])
    left = list(map(dynamic.mean_decay, starts, found["FrameDuration"]))
    expected = np.ones(4) if decay_to == "none" else np.reciprocal(left)
    assert found["DecayCorrectionFactor"] == pytest.approx(expected)


def test_the_sidecar_states_the_exam_and_not_the_patient(static, tmp_path):
    with pytest.warns(petmr.PetmrWarning, match="no header states ModeOfAdministration. Replace"):
        static.save(tmp_path, format="bids")
    expected = {
        "ManufacturersModelName": "Biograph_mMR",
        "Units": "Bq/mL",
        "TracerName": "FDG",
        "TracerRadionuclide": "F18",
        "InjectedRadioactivity": 200,
        "InjectedRadioactivityUnits": "MBq",
        "TimeZero": f"{static.doses['pet'].exam.began:%H:%M:%S}",
        "FrameDuration": [10],
        "AcquisitionMode": "list mode",
    }
    assert json.loads((tmp_path / SIDECAR).read_text()).items() >= expected.items()
    texts = (each for each in files(tmp_path / "bids") if not each.endswith(".gz"))
    text = "".join((tmp_path / "bids" / each).read_text() for each in texts)
    private = [value for value in exports.PATIENT.values() if len(str(value)) > 2]
    assert [each for each in (*private, "Quincey", "2020", "51008") if each in text] == []


def test_the_scatter_fraction_leaves_the_randoms_out(joint):
    assert pet_sidecar(dynamic.with_frames(joint), "pet")["ScatterFraction"] == [30] * 4


@pytest.mark.filterwarnings("ignore:the sidecar of pet lacks")
def test_the_stated_filter_is_the_one_that_was_applied(study):
    def run(**keys):
        solver = petmr.get_solver("separate", {"iterations": 1, **keys})
        return petmr.reconstruct(study, "none", solver)

    default = run()
    stated = run(filter_fwhm_mm=pet_sidecar(default, "pet")["ReconFilterSize"])
    assert np.array_equal(stated["pet"].array, default["pet"].array)
    assert pet_sidecar(run(filter_fwhm_mm=0), "pet")["ReconFilterType"] == "none"


def test_a_number_that_is_not_known_is_never_made_up(cli, study_file, static, tmp_path):
    outcome = cli("recon", study_file, "-o", tmp_path / "out", "--format", "bids")
    assert "Set injected_mbq and uptake_s and duration_s" in outcome.err
    assert not (tmp_path / "out").exists()
    result, dose = dynamic.with_frames(static), static.doses["pet"]
    stale = replace(dose, scan=replace(dose.scan, uptake_s=40 * dynamic.HALF_LIFE_S))
    with pytest.warns(petmr.PetmrWarning, match="lacks InjectionStart. Set uptake_s"):
        assert "InjectionStart" not in pet_sidecar(replace(result, doses={"pet": stale}), "pet")


def test_mr_of_an_unknown_contrast_is_left_out(cli, study_file, tmp_path):
    study_file.write_text(study_file.read_text().replace("channels.t1", "channels.mr"))
    options = ("recon", study_file, "-o", tmp_path / "out", "--format", "bids")
    assert "Name the channel t1" in cli(*options, "--channels", "mr").err
    keys = [f"--set=channels.pet.{key}=60" for key in ("duration_s", "injected_mbq", "uptake_s")]
    assert "BIDS gets no mr" in cli(*options, *keys, "--set=solver.iterations=1").err
    assert files(tmp_path / "out/bids/sub-01") == {"pet/sub-01_pet.json", "pet/sub-01_pet.nii.gz"}


def test_a_new_label_replaces_the_old_one_and_no_other_subject(recon, tmp_path):
    root = tmp_path / "out/bids"
    assert "is no BIDS label" in recon("--format", "bids", "--subject", "a_b").err
    assert "Ask for bids" in recon("--subject", "07").err
    assert recon("--format", "bids").status == 0
    assert "already finished" in recon("--format", "bids", "--resume").out
    shutil.copytree(root / "sub-01", root / "sub-other")
    assert recon("--format", "bids", "--subject", "07", "--overwrite").status == 0
    assert sorted(each.name for each in root.glob("sub-*")) == ["sub-07", "sub-other"]
    assert recon("--overwrite").status == 0
    assert [each.name for each in root.iterdir()] == ["sub-other"]
