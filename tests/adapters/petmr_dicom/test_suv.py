"""Each series holds an SUV of 1, unless its test says otherwise."""

import math
import shutil
import subprocess
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_dicom.writer import DicomWriter
from tests.series import (
    DOSE_BQ,
    HALF_LIFE_S,
    WEIGHT_KG,
    item,
    mapping,
    tracer,
    write_classic,
    write_enhanced,
)
from tests.suv import slices_in, suv_in

GE, SIEMENS = (0x09, "GEMS_PETD_01"), (0x71, "SIEMENS MED PT")
PHILIPS = (0x7053, "Philips PET Private Group")
BEDS = ("090000", "090000", "091000", "091000")
LATER_BEDS = ("091000", "091000", "092000", "092000")
LATE_BEDS = ("235500", "235500", "000500", "000500")
BEGAN = datetime(2021, 3, 4, 9)
MEAN_MS = 298_421
"""When the activity is at its mean, in a frame of 10 minutes."""


def bq(minutes=60):
    return DOSE_BQ / (1000 * WEIGHT_KG) * 0.5 ** (60 * minutes / HALF_LIFE_S)


def uncorrected(minutes):
    return np.mean([bq(minutes + each) for each in np.arange(0.005, 10, 0.01)])


def injected(**changes):
    return {"RadiopharmaceuticalInformationSequence": [tracer(**changes)]}


def at(time, date_time):
    return injected(RadiopharmaceuticalStartTime=time, RadiopharmaceuticalStartDateTime=date_time)


def offsets(first_ms):
    return (first_ms, first_ms, first_ms + 600_000, first_ms + 600_000)


@pytest.fixture
def convert(cli, tmp_path):
    """Returns the new series, once it has given the warning with these words, or none."""

    def run(source, words="", *flags):
        status, _, err = cli("convert", source, tmp_path / "out", *flags)
        assert status == 0, err
        assert words in " ".join(err.split()) if words else not err
        assert not [value for value in ("2021", "0800", "0900", "64", "280", "P5") if value in err]
        assert not [each for each in slices_in(tmp_path / "out")[0].iterall() if each.is_private]
        return tmp_path / "out"

    return run


def assert_suv(folder, expected=1):
    np.testing.assert_allclose(suv_in(folder), expected, rtol=2e-4)


NIGHT = dict.fromkeys(("SeriesTime", "AcquisitionTime"), "002000")
NO_DATES = dict.fromkeys(("SeriesDate", "AcquisitionDate"))
REWRITTEN = {"SeriesTime": "140000", "AcquisitionTime": LATER_BEDS}
CLASSIC = {
    "start": (bq(), {}, ""),
    "later beds": (bq(), {"AcquisitionTime": LATER_BEDS}, ""),
    "admin": (bq(0), {"DecayCorrection": "ADMIN"}, ""),
    "none": (
        [uncorrected(each) for each in (60, 60, 70, 70)],
        {"DecayCorrection": "NONE", "AcquisitionTime": BEDS},
        "",
    ),
    "unstated correction": (bq(), {"DecayCorrection": None, "CorrectedImage": "DECY"}, "assumed"),
    "MBq": (bq(), injected(RadionuclideTotalDose=280), "taken for MBq"),
    "grams": (bq(), {"PatientWeight": 64000}, "taken for grams"),
    "time alone": (bq(), at("080000", None), ""),
    "date and time alone": (bq(), at(None, "20210304080000.00+0100"), ""),
    "date without time": (bq(), at("080000", "20210304"), ""),
    "other zone": (bq(), at(None, "20210304070000+0000") | {"TimezoneOffsetFromUTC": "+0100"}, ""),
    "two injection times": (bq(), at("073000", "20210304080000"), "two times of injection"),
    "midnight": (bq(), NIGHT | at("232000", None), ""),
    "midnight, misdated": (bq(), NIGHT | at("232000", "20210304232000"), "no possible date"),
    "midnight, no dates": (bq(), NIGHT | NO_DATES | at("232000", None), ""),
    "no dates but the injection's": (bq(), NIGHT | NO_DATES | at(None, "19990101232000"), ""),
    "moved dates": (bq(), at("080000", "20190101080000"), "no possible date"),
    "series date left behind": (bq(), {"SeriesDate": "20200101"}, "moved to the day"),
    "midnight, series date left behind": (
        bq(),
        NIGHT | {"SeriesDate": "20210303"} | at("232000", "20210303232000"),
        "moved to the day",
    ),
    "midnight between beds, one date": (
        bq(),
        {"SeriesTime": "235500", "AcquisitionTime": LATE_BEDS} | at("225500", None),
        "past midnight",
    ),
    "midnight between uncorrected beds, one date": (
        [uncorrected(each) for each in (60, 60, 70, 70)],
        {"SeriesTime": "235500", "AcquisitionTime": LATE_BEDS, "DecayCorrection": "NONE"}
        | at("225500", None),
        "past midnight",
    ),
    "the afternoon before": (bq(18 * 60), at("150000", None), "within a day"),
    "UTC beside local time": (bq(), at("080000", "20210304130000+0000"), "in UTC"),
    "UTC alone": (bq(), at(None, "20210304080000+0000"), "in UTC"),
    "unnamed tracer of two": (
        bq(),
        {"RadiopharmaceuticalInformationSequence": [tracer(), tracer(RadionuclideTotalDose=1e8)]},
        "several injections",
    ),
    "scan before injection": (bq(-0.5), at("090030", None), ""),
    "GE's injection": (
        bq(),
        at(None, None) | {"private": [(*GE, 0x3B, "DT", "20210304080000")]},
        "",
    ),
    "GE's start": (bq(), REWRITTEN | {"private": [(*GE, 0x0D, "DT", "20210304090000.00")]}, ""),
    "GE's start, unnamed, untyped and unmoved": (
        bq(),
        REWRITTEN | {"private": [(0x09, "", 0x0D, "DT", "20181111090000.0")], "implicit": True},
        "",
    ),
    "Siemens' start": (
        bq(),
        REWRITTEN | {"private": [(*SIEMENS, 0x22, "DT", "20210304090000")]},
        "",
    ),
    "private start against the series'": (
        bq(),
        {"SeriesTime": "084000", "private": [(*SIEMENS, 0x22, "DT", "20210304090000")]},
        "private time",
    ),
    "a start for each bed": (
        [bq(60), bq(60), bq(70), bq(70)],
        {
            "AcquisitionTime": BEDS,
            "private": [(*SIEMENS, 0x22, "DT", tuple("20210304" + each for each in BEDS))],
        },
        "corrected anew",
    ),
    "counted back": (
        bq(),
        REWRITTEN | {"FrameReferenceTime": offsets(600_000 + MEAN_MS)},
        "frame times",
    ),
    "counted back, GE": (
        bq(),
        REWRITTEN | {"FrameReferenceTime": offsets(600_000), "Manufacturer": "GE MEDICAL SYSTEMS"},
        "frame times",
    ),
    "counted back, GE unnamed": (
        bq(70),
        REWRITTEN | {"FrameReferenceTime": offsets(0)},
        "frame times",
    ),
    "first counts": (bq(70), REWRITTEN | {"AcquisitionTime": LATER_BEDS[::-1]}, "first slice"),
    "no series time": (bq(), {"SeriesDate": None, "SeriesTime": None}, "first slice"),
    "early series time": (bq(40), {"SeriesTime": "084000", "FrameReferenceTime": 0}, "not fit"),
}


@pytest.mark.parametrize(("values", "changes", "words"), CLASSIC.values(), ids=CLASSIC)
def test_a_classic_series_keeps_its_suv(convert, tmp_path, values, changes, words):
    assert_suv(convert(write_classic(tmp_path / "pet", values, **changes), words))


def test_ges_frame_times_are_restated_for_a_series_that_no_longer_names_ge(convert, tmp_path):
    stated = {"Manufacturer": "GE", "AcquisitionTime": BEDS, "FrameReferenceTime": offsets(0)}
    new = slices_in(convert(write_classic(tmp_path / "pet", bq(), **stated)))
    assert [each.FrameReferenceTime for each in new] == pytest.approx(offsets(MEAN_MS), abs=2)
    assert new[3].DecayFactor == pytest.approx(bq() / uncorrected(70))


def test_a_later_time_frame_is_corrected_to_the_start_of_its_series(convert, tmp_path):
    for number, time in enumerate(("090000", "093000")):
        stated = {"SeriesTime": "091500", "AcquisitionTime": time, "AcquisitionNumber": number}
        write_classic(tmp_path / "pet", bq(), name=time, **stated)
    assert_suv(convert(tmp_path / "pet", "later than its scan", "--series", "1-2"))


def test_interpolated_slices_keep_their_beds_times(convert, tmp_path):
    values = [uncorrected(each) for each in (60, 60, 70, 70)]
    places = tuple([0, 0, z] for z in (0, 6, 9, 12))
    stated = {"DecayCorrection": "NONE", "AcquisitionTime": BEDS, "ImagePositionPatient": places}
    source = write_classic(tmp_path / "pet", values, **stated)
    assert_suv(convert(source, "interpolated", "--set", "interpolate=true"))
    image = petmr.Image(np.ones((2, 2, 3)), petmr.Grid.centred((2, 2, 3), (6, 2, 2)), "Bq/mL")
    with pytest.raises(petmr.InputError, match="their own decay"):
        petmr.write(image, tmp_path / "coarse", options={"source": source})


def test_slices_in_the_other_order_keep_their_beds_times(tmp_path):
    values = [uncorrected(each) for each in (60, 60, 70, 70)]
    source = write_classic(tmp_path / "pet", values, DecayCorrection="NONE", AcquisitionTime=BEDS)
    image = petmr.read(source)
    turn = np.diag([-1.0, 1, 1, 1])
    turn[0, 3] = 3
    grid = petmr.Grid(image.grid.shape, image.grid.affine @ turn)
    turned = replace(image, array=image.array[::-1], grid=grid)
    petmr.write(turned, tmp_path / "out", options={"source": source})
    assert_suv(tmp_path / "out")


def test_a_transmission_image_stays_one(convert, tmp_path):
    stated = {"Units": "1CM", "CountsSource": "TRANSMISSION", "DecayCorrection": "NONE"}
    new = slices_in(convert(write_classic(tmp_path / "pet", 0.096, **stated)))[0]
    assert (new.Units, new.CountsSource) == ("1CM", "TRANSMISSION")


@pytest.mark.parametrize("weight", [90, None])
def test_the_weight_stays_with_the_dose(convert, tmp_path, weight):
    mr = write_classic(tmp_path / "mr", 1, "MR", PatientWeight=weight)
    assert_suv(convert(write_classic(tmp_path / "pet", bq()), "", "--template", mr))


def test_a_template_lends_no_weight_and_another_patient_is_announced(convert, tmp_path):
    mr = write_classic(tmp_path / "mr", 1, "MR", PatientID="Q")
    pet = write_classic(tmp_path / "pet", bq(), PatientWeight=None)
    new = convert(pet, "another patient than the source", "--template", mr)
    assert not slices_in(new)[0].PatientWeight


@pytest.mark.parametrize(
    ("units", "kind", "unit", "value"),
    [
        ("GML", None, "g/mL", 1),
        ("GML", "LBM", "g/mL{SUVlbm}", 47.0015 / 64),
        ("GML", "LBMJAMES128", "g/mL{SUVlbm(James128)}", 47.0015 / 64),
        ("GML", "LBMJANMA", "g/mL{SUVlbm(Janma)}", 41.4508 / 64),
        ("GML", "IBW", "g/mL{SUVibw}", 60.06 / 64),
        ("CM2ML", "BSA", "cm2/mL", 17_272 / 64_000),
    ],
)
def test_each_kind_of_suv_keeps_its_name_and_build(
    cli, convert, tmp_path, units, kind, unit, value
):
    pet = write_classic(tmp_path / "pet", value, Units=units, SUVType=kind, PatientSize=168)
    mr = write_classic(tmp_path / "mr", 1, "MR", PatientWeight=90, PatientSize=1.9, PatientSex="M")
    assert petmr.read(pet).unit == unit
    assert_suv(convert(pet, "", "--template", mr))
    cli("convert", pet, tmp_path / "pet.nii")
    cli("convert", tmp_path / "pet.nii", tmp_path / "back")
    assert petmr.read(tmp_path / "back").unit == unit


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("creator", [PHILIPS[1], ""])
def test_philips_counts_are_read_as_activity(tmp_path, creator, implicit):
    factor = [(0x7053, creator, 0x09, "DS", ("0.5", "0.5", "0.25", "0.25"))]
    stated = {"Units": "CNTS", "private": factor, "implicit": implicit}
    image = petmr.read(write_classic(tmp_path, [8000, 8000, 16000, 16000], **stated))
    assert (image.unit, np.unique(image.array).tolist()) == ("Bq/mL", [4000])


@pytest.mark.parametrize(
    ("to_suv", "to_bq", "changes", "units", "words"),
    [
        (0, bq() / 8000, {}, "BQML", ""),
        (1 / 8000, 0, {}, "GML", ""),
        (1 / 8000, bq() / 8000, {}, "BQML", ""),
        (1 / 8000, bq() / 8000, {"PatientWeight": 75}, "GML", "Philips' own factor"),
        (1 / 8000, bq() / 8000, {"PatientWeight": None}, "GML", "Philips' own factor"),
    ],
)
def test_philips_factors_are_folded_in(convert, tmp_path, to_suv, to_bq, changes, units, words):
    factors = [(*PHILIPS, 0, "DS", f"{to_suv:.8g}"), (*PHILIPS, 9, "DS", f"{to_bq:.8g}")]
    pet = write_classic(tmp_path / "pet", 8000, Units="CNTS", private=factors, **changes)
    assert_suv(new := convert(pet, words))
    assert slices_in(new)[0].Units == units


@pytest.mark.parametrize(("units", "creator"), [("BQML", PHILIPS[1]), ("CNTS", "ANOTHER")])
def test_a_factor_that_does_not_apply_is_ignored(tmp_path, units, creator):
    pet = write_classic(tmp_path, 8000, Units=units, private=[(0x7053, creator, 9, "DS", "0.5")])
    assert petmr.read(pet).array.max() == 8000


def frames(*mappings, **groups):
    return [{"RealWorldValueMappingSequence": list(mappings), **groups}] * 4


def bed(minutes):
    began = f"2021030409{minutes - 60:02}00"
    content = item(FrameAcquisitionDateTime=began, FrameAcquisitionDuration=600_000)
    return frames(mapping("Bq/ml", uncorrected(minutes)), FrameContentSequence=[content])[:2]


TWO_TRACERS = [
    tracer(RadionuclideTotalDose=dose, RadiopharmaceuticalAgentNumber=number)
    for number, dose in ((1, 50), (2, 280))
]
ENHANCED = {
    "MBq": (frames(mapping("Bq/ml", bq())), {}, ""),
    "Bq": (frames(mapping("Bq/ml", bq())), injected(), "taken for Bq"),
    "kBq/mL": (frames(mapping("kBq/ml", bq() / 1000)), {}, ""),
    "second mapping": (frames(mapping("{counts}", 7), mapping("Bq/ml", bq())), {}, ""),
    "SUV": (frames(mapping("g/ml{SUVbw}", 1)), {}, ""),
    "lean SUV": (frames(mapping("g/ml{SUVlbm(Janma)}", 41.4508 / 64)), {}, ""),
    "SUV by area": (frames(mapping("cm2/ml{SUVbsa}", 17_272 / 64_000)), {}, ""),
    "none": (bed(60) + bed(70), {"DecayCorrected": "NO", "DecayCorrectionDateTime": None}, ""),
    "admin": (frames(mapping("Bq/ml", bq(0))), {"DecayCorrectionDateTime": "20210304080000"}, ""),
    "late": (
        frames(mapping("Bq/ml", bq(65))),
        {"DecayCorrectionDateTime": "20210304090500"},
        "corrected anew",
    ),
    "date left behind": (
        frames(mapping("Bq/ml", bq())),
        {"DecayCorrectionDateTime": "20200101090000"},
        "moved to the day",
    ),
    "zones": (
        frames(mapping("Bq/ml", bq())),
        {
            "DecayCorrectionDateTime": "20210304090000+0100",
            "AcquisitionDateTime": "202103040800+0000",
        },
        "",
    ),
    "second tracer": (
        frames(
            mapping("Bq/ml", bq()),
            RadiopharmaceuticalUsageSequence=[item(RadiopharmaceuticalAgentNumber=2)],
        ),
        {"RadiopharmaceuticalInformationSequence": TWO_TRACERS},
        "",
    ),
}


@pytest.mark.parametrize(("groups", "changes", "words"), ENHANCED.values(), ids=ENHANCED)
def test_an_enhanced_series_keeps_its_suv(convert, tmp_path, groups, changes, words):
    assert_suv(new := convert(write_enhanced(tmp_path / "pet", groups, **changes), words))
    assert {"ATTN", "SCAT"} & {*np.ravel(slices_in(new)[0].CorrectedImage)} == {"ATTN"}
    if shutil.which("dciodvfy"):
        report = subprocess.run(["dciodvfy", min(new.iterdir())], capture_output=True, text=True)
        assert "Error" not in report.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"PatientWeight": 0}, "lacks PatientWeight"),
        ({"RadiopharmaceuticalInformationSequence": None}, "lacks RadionuclideTotalDose"),
        (injected(RadionuclideHalfLife=None), "lacks RadionuclideHalfLife"),
        (at(None, None), "lacks RadiopharmaceuticalStartTime"),
        (at("094000", None), "does not fit its scan"),
        (at("080000", None) | {"DecayCorrection": "NONE", "CorrectedImage": "DECY"}, "denies"),
        ({"DecayCorrection": "NONE", "ActualFrameDuration": None}, "lacks ActualFrameDuration"),
        (injected(RadionuclideHalfLife=282_276, RadiopharmaceuticalStartDateTime=None), "a day"),
        ({"SeriesTime": "000000"}, "before its injection"),
        (injected(RadionuclideTotalDose=DOSE_BQ / 1000), "dose is too small"),
        (injected(RadionuclideTotalDose=1e7) | {"PixelSpacing": [300, 300]}, "dose is too small"),
        ({"Units": "CNTS"}, "gives no SUV"),
        ({"Units": "PROPCNTS"}, "gives no SUV"),
    ],
)
def test_what_keeps_a_series_from_its_suv_is_named(convert, tmp_path, changes, words):
    new = convert(write_classic(tmp_path / "pet", bq(), **changes), words)
    assert slices_in(new)[0].Units == changes.get("Units", "BQML")


def test_a_dose_is_not_decayed_to_the_time_of_writing(convert, tmp_path):
    pet = write_classic(tmp_path / "pet", bq(), SeriesTime=None, AcquisitionTime=None)
    new = slices_in(convert(pet, "lacks AcquisitionTime"))[0]
    assert "RadionuclideTotalDose" not in new.RadiopharmaceuticalInformationSequence[0]


def test_slices_of_two_injections_are_refused(cli, tmp_path):
    doses = tuple([tracer(RadionuclideTotalDose=each * 1e8)] for each in (1, 1, 2, 2))
    pet = write_classic(tmp_path / "pet", bq(), RadiopharmaceuticalInformationSequence=doses)
    status, _, err = cli("convert", pet, tmp_path / "out")
    assert (status, "differ in injection" in err, (tmp_path / "out").exists()) == (2, True, False)


def test_a_format_without_a_dose_is_announced(cli, tmp_path):
    pet, nifti = write_classic(tmp_path / "pet", bq()), tmp_path / "pet.nii"
    assert "that SUV needs" in " ".join(cli("convert", pet, nifti).err.split())
    assert "gives no SUV" in cli("convert", nifti, tmp_path / "out", "--template", pet).err
    assert not cli("convert", nifti, tmp_path / "copy.nii").err


@pytest.mark.parametrize("dose", [{}, {"injected_mbq": 280}], ids=["no dose", "dose"])
def test_a_reconstruction_of_unknown_date_is_timed_by_its_template(cli, study_file, tmp_path, dose):
    keys = {"duration_s": 600, "half_life_s": HALF_LIFE_S, "uptake_s": 3600, **dose}
    keys |= {"calibration_factor": 1000, "branching_fraction": 0.97}
    flags = [f"--set=channels.pet.{key}={value}" for key, value in keys.items()]
    flags += ["--template", write_classic(tmp_path / "mr", 1, "MR"), "--channels", "pet"]
    flags += ["--prior", "none", "--set", "solver.iterations=1", "--format", "dicom"]
    status, _, err = cli("recon", study_file, "-o", tmp_path / "out", *flags)
    assert (status, "template's weight" in " ".join(err.split())) == (0, bool(dose))
    assert "count from the template's time" in " ".join(err.split())
    new = slices_in(series := tmp_path / "out/dicom/pet")[0]
    assert new.FrameReferenceTime == pytest.approx(MEAN_MS, abs=2)
    times = (new.SeriesDate + new.SeriesTime, new.AcquisitionDate + new.AcquisitionTime)
    assert (new.DecayCorrection, *times) == ("START", "20210304090000", "20210304090000")
    (stated,) = new.RadiopharmaceuticalInformationSequence
    assert stated.RadiopharmaceuticalStartDateTime == "20210304080000"
    if dose:
        assert math.isclose(
            suv_in(series).max(), petmr.read(series).array.max() / bq(), rel_tol=1e-5
        )


def test_a_reconstruction_takes_no_other_patients_weight(tmp_path):
    writer = DicomWriter(template=write_classic(tmp_path / "mr", 1, "MR"))
    image = replace(petmr.read(tmp_path / "mr"), unit="Bq/mL", modality="pet")
    exam = petmr.Exam(dicom=item(PatientID="Q"), began=BEGAN, injected_bq=DOSE_BQ)
    with pytest.warns(petmr.PetmrWarning, match="another patient"):
        writer.write_for(image, tmp_path / "out", exam, petmr.PetScan(uptake_s=3600))
    assert not slices_in(tmp_path / "out")[0].PatientWeight


def test_a_reconstruction_gets_no_dose_of_an_earlier_exam(tmp_path):
    image = petmr.read(write_classic(tmp_path / "pet", bq()))
    exam = petmr.Exam(began=BEGAN, injected_bq=DOSE_BQ, weight_kg=WEIGHT_KG)
    scan = petmr.PetScan(uptake_s=5 * 86400, half_life_s=HALF_LIFE_S)
    with pytest.warns(petmr.PetmrWarning, match="no dose"):
        DicomWriter().write_for(image, tmp_path / "out", exam, scan)
    (stated,) = slices_in(tmp_path / "out")[0].RadiopharmaceuticalInformationSequence
    assert "RadionuclideTotalDose" not in stated


def test_a_reconstructions_frame_time_leads_back_to_its_start(tmp_path):
    """In 10 minutes of oxygen-15, the mean activity is that after 222 s, not 300."""
    image = petmr.read(write_classic(tmp_path / "pet", bq()))
    scan = petmr.PetScan(start_s=60, duration_s=600, half_life_s=122.24)
    DicomWriter().write_for(image, tmp_path / "out", petmr.Exam(began=BEGAN), scan)
    new = slices_in(tmp_path / "out")[0]
    mean = np.mean(0.5 ** (np.arange(60.05, 660, 0.1) / 122.24))
    assert 0.5 ** (new.FrameReferenceTime / 122_240) == pytest.approx(mean, rel=1e-4)
    assert (new.AcquisitionTime, new.ActualFrameDuration) == ("090100", 600_000)


@pytest.mark.filterwarnings("ignore:Invalid value for VR")
@pytest.mark.parametrize(
    ("date", "time", "weight"),
    [
        ("20210304", "0900", "64"),
        ("2021.03.04", "09:00:00", "64,0"),
        ("20210304", "090000.5", "64"),
    ],
)
def test_an_exam_is_read_in_each_spelling(date, time, weight):
    header = item(StudyDate="20210303", StudyTime="235000", SeriesDate=date, SeriesTime=time)
    header.add_new("PatientWeight", "LO", weight)
    exam = petmr.Exam.from_dicom(header)
    assert (exam.began, exam.weight_kg) == (BEGAN, 64)
