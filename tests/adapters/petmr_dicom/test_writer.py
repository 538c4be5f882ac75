import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pydicom
import pytest

import petmr_plugins as petmr
from tests.checks import assert_same_image, random_array, rotation
from tests.series import write_classic

IDENTITY = {
    "PatientName": "Müller^Jörg",
    "PatientID": "ID4711007",
    "PatientBirthDate": "19570304",
    "AccessionNumber": "ACC8812",
    "StudyInstanceUID": "1.2.826.0.1.77",
    "FrameOfReferenceUID": "1.2.826.0.1.88",
}
ONE_STEP = 2e-5


def run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return subprocess.run([program, *arguments], capture_output=True, text=True, errors="replace")


def assert_valid(folder):
    for path in sorted(folder.iterdir())[::9]:
        report = run("dciodvfy", path).stderr
        assert "Error" not in report, report


def headers(folder):
    return [pydicom.dcmread(path) for path in sorted(folder.iterdir())]


@pytest.fixture
def template(tmp_path, truth):
    """An MR series of the test study's patient, with file names as Siemens makes them."""
    petmr.write(truth["t1"], tmp_path / "scratch", options={"modality": "mr"})
    (folder := tmp_path / "mprage").mkdir()
    for number, dataset in enumerate(headers(tmp_path / "scratch")):
        dataset.update({"SpecificCharacterSet": "ISO_IR 100", **IDENTITY})
        dataset.save_as(folder / f"MUELLER_JOERG.MR.{number}.IMA")
    return folder


@pytest.fixture(params=["oblique pet", "left-handed mr", "signed mr", "one slice"])
def image(request):
    shape = (1 if request.param == "one slice" else 7, 12, 10)
    axes = rotation(3)[:: -1 if "pet" in request.param else 1]
    values = random_array(shape) if "signed" in request.param else 1e-4 * random_array(shape) ** 2
    grid = petmr.Grid.centred(shape, (3, 2, 1.5), (10, -20, 30), axes)
    return petmr.Image(values, grid, "Bq/mL" if "pet" in request.param else "a.u.")


def test_an_image_comes_back(image, tmp_path):
    petmr.write(image, tmp_path / "out")
    assert_same_image(petmr.read(tmp_path / "out"), image, ONE_STEP)


def test_dciodvfy_finds_no_error(image, tmp_path):
    petmr.write(image, tmp_path / "out")
    assert_valid(tmp_path / "out")


def test_dcm2niix_gives_the_image_back(image, tmp_path):
    petmr.write(image, tmp_path / "out")
    run("dcm2niix", "-f", "back", "-o", tmp_path, tmp_path / "out")
    assert_same_image(petmr.read(tmp_path / "back.nii"), image, ONE_STEP)


def test_a_reconstruction_joins_its_template_and_keeps_the_patient_out_of_its_records(
    cli, study_file, template, tmp_path
):
    with study_file.open("a") as file:
        file.write(f"[guides.mprage]\nimage = '{template}'\n[solver]\niterations = 1\n")
    out = tmp_path / "out"
    timing = ["--set", "channels.pet.duration_s=60", "--set", "channels.pet.half_life_s=120"]
    outcome = cli(
        "recon", study_file, "-o", out, "--format", "dicom", "--template", template, *timing
    )
    assert outcome.status == 0, outcome.err
    pet, t1 = (headers(out / "dicom" / name) for name in ("pet", "t1"))
    for dataset in (*pet, *t1):
        assert {key: str(dataset.get(key)) for key in IDENTITY} == IDENTITY
        assert dataset.ImageType[0] == "DERIVED"
    everything = [*pet, *t1, *headers(template)]
    assert len({each.SOPInstanceUID for each in everything}) == len(everything)
    assert len({each.SeriesInstanceUID for each in everything}) == 3
    assert (pet[0].Modality, pet[0].DecayCorrection, t1[0].Modality) == ("PT", "START", "MR")
    assert sorted(pet[0].CorrectedImage) == ["ATTN", "DECY", "RAN", "SCAT"]
    for name in ("pet", "t1"):
        assert_same_image(
            petmr.read(out / "dicom" / name), petmr.read(out / f"{name}.nii.gz"), ONE_STEP
        )
    for name in ("run.json", "report.html"):
        text = (out / name).read_text()
        assert not [word for word in ("MUELLER", "ller^J", *IDENTITY.values()) if word in text]
    assert "pet on mprage" in (out / "report.html").read_text()
    assert str(template) in [
        each["path"] for each in json.loads((out / "run.json").read_text())["inputs"]
    ]
    assert_valid(out / "dicom" / "pet")


def test_without_a_template_the_channels_share_a_new_study(study, tmp_path):
    result = petmr.reconstruct(study, "none", petmr.get_solver("separate", {"iterations": 1}))
    result.save(tmp_path, format="dicom")
    pet, t1 = (headers(tmp_path / "dicom" / name)[0] for name in ("pet", "t1"))
    assert (pet.StudyInstanceUID, pet.FrameOfReferenceUID) == (
        t1.StudyInstanceUID,
        t1.FrameOfReferenceUID,
    )
    result.save(tmp_path, overwrite=True)
    assert not list(tmp_path.rglob("*.dcm")), "they would pass for the new run's"


def test_replacing_a_series_leaves_none_of_its_slices_and_all_else(truth, tmp_path):
    image = replace(truth["t1"], modality="mr")
    petmr.write(image, tmp_path / "out")
    (tmp_path / "out" / "notes.txt").touch()
    thin = petmr.Image(image.array[:2], petmr.Grid((2, 40, 42), image.grid.affine), modality="mr")
    with pytest.raises(petmr.InputError, match="already exists"):
        petmr.write(thin, tmp_path / "out")
    petmr.write(thin, tmp_path / "out", overwrite=True)
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_convert_never_replaces_its_input_or_joins_another_frame(cli, template, tmp_path):
    own = tmp_path / "scratch"
    assert "is an input" in cli("convert", own, own, "--overwrite").err
    assert (
        "another frame of reference"
        in cli("convert", own, tmp_path / "a", "--template", template).err
    )
    assert not (tmp_path / "a").exists()


def test_a_converted_pet_series_keeps_what_an_suv_needs(test_data, cli, tmp_path):
    source = test_data / "dicom" / "pet_rescale" / "slope_per_slice"
    assert cli("convert", source, tmp_path / "out").status == 0
    old, new = headers(source)[0], headers(tmp_path / "out")[0]
    for key in ("Units", "SeriesTime", "PatientWeight", "RadiopharmaceuticalInformationSequence"):
        assert new.get(key) == old.get(key)
    assert np.array_equal(petmr.read(tmp_path / "out").array, petmr.read(source).array)


@pytest.mark.parametrize("name", ["sarcoma_1/PET", "sarcoma_2/MR_T1", "vendors/philips_enhanced"])
def test_a_converted_series_is_valid(test_data, cli, tmp_path, name):
    assert cli("convert", test_data / "dicom" / name, tmp_path / "out").status == 0
    assert_valid(tmp_path / "out")


def test_no_template_or_input_series_is_ever_replaced_or_removed(cli, study_file, tmp_path):
    out, quick = (
        tmp_path / "out",
        ["--prior", "none", "--set", "solver.iterations=1", "--overwrite"],
    )
    cli("recon", study_file, "-o", out, "--format", "dicom", *quick)
    series = out / "dicom" / "t1"
    before = {path: path.read_bytes() for path in series.iterdir()}
    assert (
        "is an input"
        in cli("convert", out / "pet.nii.gz", series, "--template", series, "--overwrite").err
    )
    guide = f"guides.g.image={series / 'slice-0001.dcm'}"
    for use in (["--format", "dicom", "--template", series], ["--set", guide]):
        (out / "run.json").write_text((out / "run.json").read_text().replace('"pet": {', '"t1": {'))
        assert cli("recon", study_file, "-o", out, "--channels", "pet", *use, *quick).status == 0
        assert {path: path.read_bytes() for path in series.iterdir()} == before


def test_a_series_keeps_each_beds_timing_under_another_template(cli, truth, tmp_path):
    timing = {"start_s": 0, "duration_s": 60, "decay_to": "injection", "decay_factor": 1.5}
    petmr.write(replace(truth["pet"], unit="Bq/mL"), tmp_path / "pet", options={"timing": timing})
    for dataset in headers(tmp_path / "pet")[4:]:
        dataset.FrameReferenceTime = 90_000
        dataset.save_as(dataset.filename)
    petmr.write(
        truth["t1"], tmp_path / "mr", options={"modality": "mr", "template": tmp_path / "pet"}
    )
    assert (
        cli("convert", tmp_path / "pet", tmp_path / "out", "--template", tmp_path / "mr").status
        == 0
    )
    new = headers(tmp_path / "out")
    assert [each.FrameReferenceTime for each in new] == [30_000] * 4 + [90_000] * 5
    assert (new[0].DecayCorrection, new[0].Units) == ("ADMIN", "BQML")


def test_a_template_that_lies_elsewhere_is_announced(truth, template, tmp_path):
    far = replace(truth["pet"], grid=truth["pet"].grid.shifted((0, 0, 500)))
    with pytest.warns(petmr.PetmrWarning, match="does not overlap the template"):
        petmr.write(far, tmp_path / "out", options={"template": template})


def test_impossible_targets_are_named(cli, template, tmp_path):
    (tmp_path / "file").touch()
    for target, words in (("file", "is not a folder"), ("x" * 300 + ".nii", "too long a name")):
        status, _, err = cli("convert", template, tmp_path / target, "--overwrite")
        assert (status, words in err) == (2, True)


@pytest.mark.filterwarnings("ignore:Invalid value for VR")
@pytest.mark.parametrize("frame", ["1.2.03", "9f2c41d07a"])
def test_a_misspelt_frame_of_reference_is_kept(cli, tmp_path, frame):
    mr = write_classic(tmp_path / "mr", 1, "MR", FrameOfReferenceUID=frame)
    assert cli("convert", mr, tmp_path / "out")[::2] == (0, "")
    petmr.write(petmr.read(mr), tmp_path / "joined", options={"template": mr})
    assert {petmr.read(tmp_path / name).grid.frame for name in ("out", "joined")} == {frame}


def test_a_scanners_mu_map_keeps_its_unit(cli, tmp_path):
    mu_map = write_classic(tmp_path / "mu", 960, "MR", SeriesDescription="Head_UMAP")
    assert cli("convert", mu_map, tmp_path / "out")[::2] == (0, "")
    assert petmr.read(tmp_path / "out").unit == "1e-4/cm"
    assert_valid(tmp_path / "out")


@pytest.mark.parametrize(("unit", "modality"), [("kBq/mL", "pet"), ("1/mm", "pet"), ("HU", "mr")])
def test_a_unit_that_dicom_cannot_state_is_announced(truth, tmp_path, unit, modality):
    with pytest.warns(petmr.PetmrWarning, match=f"cannot state the unit {unit}"):
        petmr.write(replace(truth["pet"], unit=unit, modality=modality), tmp_path / "out")


@pytest.mark.parametrize(
    "timing", [{"decay_to": "injection"}, {"decay_to": "start", "decay_factor": 1}]
)
def test_a_timing_that_cannot_be_written_is_named(truth, tmp_path, timing):
    with pytest.raises(petmr.InputError, match="timing needs"):
        petmr.write(truth["pet"], tmp_path / "out", options={"timing": timing})
