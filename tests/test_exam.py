"""From a scanner's export to SUV."""

import json
from datetime import datetime

import numpy as np
import pydicom
import pytest

import petmr_plugins as petmr
from petmr_dicom.tracer import _RADIONUCLIDES
from petmr_dicom.writer import DicomWriter
from petmr_plugins.workflows.drafting.job import draft_study
from tests import exports
from tests.adapters.petmr_dicom.test_writer import assert_valid
from tests.checks import relative_error

pytestmark = [
    pytest.mark.filterwarnings("ignore:(Bq/mL is nominal|no hardware|.*names no frame)"),
    pytest.mark.filterwarnings("ignore:(the tails|.*activity outside|.*corrected for. scatter)"),
]
QUICK = {f"channels.pet.{key}": value for key, value in exports.QUICK.items()}
QUICK["solver.iterations"] = 2
RELEASED = {
    "scatter": "none",
    "psf_fwhm_mm": 0,
    "calibration_factor": "none",
    "dead_time": False,
    "skip_air": False,
}


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    export = exports.write_exam(tmp_path_factory.mktemp("exam") / "export")
    draft_study(export, export / "study.toml", scan=None, overwrite=False)
    return export / "study.toml"


def load(study_file, **keys):
    changes = {f"channels.pet.{key}": value for key, value in keys.items()}
    return petmr.load_study(study_file, overrides=QUICK | changes)


@pytest.fixture
def recon(cli, study_file, tmp_path):
    def run(*options, **keys):
        changes = QUICK | {f"channels.pet.{key}": value for key, value in keys.items()}
        sets = [f"--set={key}={value}" for key, value in changes.items()]
        return cli("recon", study_file, "-o", tmp_path / "out", *sets, *options)

    return run


def suv_factor(header):
    """QIBA's vendor-neutral recipe."""
    (item,) = header.RadiopharmaceuticalInformationSequence
    assert {"ATTN", "DECY"} <= set(header.CorrectedImage)
    assert header.Units == "BQML"
    dose = float(item.RadionuclideTotalDose)
    if header.DecayCorrection == "START":
        moments = (header.SeriesDate + header.SeriesTime, item.RadiopharmaceuticalStartDateTime)
        scan, injection = (datetime.strptime(each, "%Y%m%d%H%M%S") for each in moments)
        dose *= 0.5 ** ((scan - injection).total_seconds() / float(item.RadionuclideHalfLife))
    return 1000 * float(header.PatientWeight) / dose


def test_a_scanners_files_get_every_correction(study_file):
    study = load(study_file)
    pet = study.channels["pet"]
    assert [name for name, how in pet.corrections.items() if not how] == ["motion"]  # few counts
    assert pet.corrections["dead time"] == "from the singles; 4.7% of the pairs lost"
    assert "4.3 mm, as published by Delso" in pet.corrections["PSF"]
    assert pet.corrections["calibration"].startswith("nominal")
    factor = study.source.channels["pet"]["calibration_factor"]
    assert (pet.unit, factor) == ("Bq/mL", pytest.approx(2e7 * 0.95 * 2.08626))
    assert any("no hardware" in note for note in study.source.warnings)
    assert study.source.mu_maps["pet"].array.max() == pytest.approx(0.096)


def test_given_settings_win_and_can_undo_each_default(study_file):
    own = load(study_file, calibration_factor=3e7, scatter="none").channels["pet"]
    assert own.corrections["calibration"].startswith("factor 3e+07")
    plain = load(study_file, **RELEASED).channels["pet"]
    applied = [name for name, how in plain.corrections.items() if how]
    assert (applied, plain.unit) == (
        ["norm", "attenuation", "randoms", "duration", "decay"],
        "counts/mm/s",
    )


def test_dead_time_raises_the_activity_by_what_was_lost(study_file):
    totals = [
        load(study_file, **RELEASED | {"dead_time": is_on}).channels["pet"].pilot().sum()
        for is_on in (False, True)
    ]
    assert totals[0] / totals[1] == pytest.approx(np.exp(-1.2e-6 * 40_000), rel=1e-3)


@pytest.mark.parametrize("decay_to", ["scan start", "injection"])
def test_dicom_and_nifti_give_the_same_right_suv(recon, tmp_path, decay_to):
    outcome = recon("--format", "dicom", "--suv", decay_to=decay_to)
    assert "of what is left of the injection" in outcome.out
    out = tmp_path / "out"
    activity, suv = (petmr.read(out / name) for name in ("pet.nii.gz", "pet.suv.nii.gz"))
    left_bq = 2e8 * (0.5 ** (45 * 60 / 6586.2) if decay_to == "scan start" else 1)
    assert suv.unit == "g/mL"
    assert relative_error(suv.array, activity.array * 64_000 / left_bq) < 1e-5
    header = pydicom.dcmread(out / "dicom/pet/slice-0009.dcm")
    assert suv_factor(header) == pytest.approx(64_000 / left_bq)
    assert (header.PatientID, header.StudyInstanceUID, header.FrameOfReferenceUID) == tuple(
        exports.PATIENT[key] for key in ("PatientID", "StudyInstanceUID", "FrameOfReferenceUID")
    )
    assert "nominal" in header.SeriesDescription
    assert "DTIM" in header.CorrectedImage
    record = json.loads((out / "run.json").read_text())
    share = activity.array.sum() * 0.8**3 / left_bq
    assert record["channels"]["pet"]["activity"]["share_of_injected"] == pytest.approx(share, 1e-4)
    for name in ("run.json", "report.html"):
        assert "Quincey" not in (out / name).read_text()
    assert_valid(out / "dicom/pet")


def test_dicom_keeps_an_anonymisers_date_and_the_time_since_the_injection(tmp_path):
    moved = pydicom.Dataset()
    moved.update({"StudyDate": "20000101", "StudyTime": "001000", "PatientID": "A"})
    exam = petmr.Exam(dicom=moved, began=datetime(2020, 5, 6, 0, 30), injected_bq=1e8)
    image = petmr.Image(np.ones((1, 2, 2)), petmr.Grid.centred((1, 2, 2), 1.0), "Bq/mL")
    DicomWriter().write_for(image, tmp_path / "a", exam, petmr.PetScan(uptake_s=3600))
    header = pydicom.dcmread(tmp_path / "a/slice-0001.dcm")
    (item,) = header.RadiopharmaceuticalInformationSequence
    assert header.SeriesDate + header.SeriesTime == "20000101003000"
    assert item.RadiopharmaceuticalStartDateTime == "19991231233000"
    with pytest.warns(petmr.PetmrWarning, match="no dose"):
        DicomWriter().write_for(image, tmp_path / "b", exam, petmr.PetScan())
    writer = DicomWriter(template=exports.write_series(image, tmp_path / "t1", 1, "t1"))
    with pytest.warns(petmr.PetmrWarning, match="names another patient"):
        writer.write_for(image, tmp_path / "c", exam, petmr.PetScan(uptake_s=1))


def test_the_codes_of_the_radionuclides_are_dicoms():
    from pydicom.sr.codedict import codes

    known = {(code.value, code.meaning) for code in codes.cid4020.concepts.values()}
    assert set(_RADIONUCLIDES.values()) <= known
    for name, (_, meaning) in _RADIONUCLIDES.items():
        assert name.endswith(meaning.split("^")[1])


def test_saved_scatter_can_be_given_again(recon, study_file, tmp_path):
    assert recon("--save-scatter", "--suv").status == 0
    saved = tmp_path / "out/pet.scatter.hs"
    again, first = (load(study_file, **keys).channels["pet"] for keys in ({"scatter": saved}, {}))
    assert again.corrections["scatter"].startswith("given")
    assert np.array_equal(again.noise.background, first.noise.background)
    assert "is an input" in recon("--save-scatter", "--overwrite", scatter=saved).err
    assert recon("--overwrite", scatter=saved).status == 0
    assert saved.exists()
    assert not (tmp_path / "out/pet.suv.nii.gz").exists(), "it would pass for this run's"


def test_extras_that_cannot_be_made_are_refused_before_the_run(recon, tmp_path):
    assert "Set calibration_factor" in recon("--suv", calibration_factor="none").err
    assert "no scatter to save" in recon("--save-scatter", scatter="none").err
    assert not (tmp_path / "out").exists()


def test_suv_names_the_keys_that_it_lacks(pristine_study_file):
    keys = {"duration_s": 60, "half_life_s": 6586, "branching_fraction": 1, "calibration_factor": 9}
    keys["start_s"] = 0

    def result(**more):
        changes = {f"channels.pet.{key}": value for key, value in (keys | more).items()}
        study = petmr.load_study(pristine_study_file, channels=["pet"], overrides=changes)
        return petmr.reconstruct(study, "none", petmr.get_solver("separate", {"iterations": 1}))

    with pytest.warns(petmr.PetmrWarning, match="not corrected for"):
        lacking, whole = result(), result(injected_mbq=100, uptake_s=6586, weight_kg=50)
    with pytest.raises(petmr.InputError, match="Set injected_mbq and uptake_s and weight_kg"):
        lacking.suv("pet")
    assert relative_error(whole.suv("pet").array, whole["pet"].array / 1000) < 1e-6


def test_an_injection_that_has_long_decayed_costs_the_suv_and_not_the_image(study_file):
    result = petmr.reconstruct(load(study_file, uptake_s=40 * 6586.2, scatter="none"))
    assert result.record["channels"]["pet"]["activity"].keys() == {"total_mbq"}
    with pytest.raises(petmr.InputError, match="Set uptake_s"):
        result.suv("pet")


def test_more_activity_than_was_injected_is_announced(study_file):
    with pytest.warns(petmr.PetmrWarning, match="which cannot be"):
        result = petmr.reconstruct(load(study_file, injected_mbq=0.01, scatter="none"))
    assert "Check calibration_factor" in result.record["warnings"][-1]


@pytest.mark.filterwarnings("ignore:the counts do not show the norm")
def test_a_thinned_study_keeps_the_model_and_unit_of_the_raw_one(study_file, tmp_path):
    lines = "".join(f"{key} = {value}\n" for key, value in exports.QUICK.items())
    quick = study_file.with_name("quick.toml")
    quick.write_text(study_file.read_text().replace("mu_map =", f"{lines}mu_map ="))
    thinned = petmr.simulate(tmp_path / "same", {"thin": quick, "dose": 1})
    raw, copy = (petmr.load_study(each).channels["pet"] for each in (quick, thinned))
    image = raw.pilot()
    assert copy.unit == "Bq/mL"
    assert "injected_mbq = 200" in thinned.read_text()
    assert relative_error(copy.operator(image), raw.operator(image)) < 1e-4
