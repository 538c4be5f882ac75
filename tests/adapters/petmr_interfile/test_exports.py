import shutil
import subprocess
from datetime import datetime

import numpy as np
import pydicom
import pytest

import petmr_plugins as petmr
from petmr_interfile.siemens import listmode
from petmr_plugins.plugins.files import reader_for
from tests import exports, mmr

SMALL = {"max_ring_difference": 5, "view_mashing": 12, "bins": 60}
NORM_BYTES = 323404


@pytest.fixture(params=["list mode", "sinogram", "norm"])
def header(request, tmp_path):
    if request.param == "norm":
        header = mmr.write_norm(tmp_path, calibrated=True, changes={"%data set [1]": "{0,,n}"})
        with header.with_suffix("").open("ab") as data:
            data.truncate(NORM_BYTES)  # the components that no one uses
        return header
    if request.param == "sinogram":
        return mmr.write_sinograms(tmp_path, mmr.random_sinograms())
    return mmr.write_list_mode(tmp_path, mmr.random_words())


@pytest.fixture
def events(tmp_path):
    return mmr.write_list_mode(tmp_path, mmr.random_words())


def read(path):
    return petmr.read(path, {} if reader_for(path).kind == "sinogram" else SMALL)


def assert_same(found, expected):
    assert (found.geometry, found.scan) == (expected.geometry, expected.scan)
    assert np.array_equal(found.array, expected.array)
    assert np.array_equal(found.delayeds, expected.delayeds)


@pytest.mark.parametrize("form", exports.FORMS)
def test_an_export_reads_as_its_unpacked_files(header, form, tmp_path, monkeypatch):
    monkeypatch.setattr(listmode, "_WORDS_AT_ONCE", 997)
    name = {"bf": "1.3.12.2.dcm", "inside": "A.PT.30003.IMA", "ptd": "a.ptd"}[form]
    packed = exports.pack(header, tmp_path / "export" / name, form, is_old=form == "inside")
    assert_same(read(packed), read(header))


@pytest.mark.parametrize("form", ["bf", "inside"])
def test_nm_extract_unpacks_the_test_files_to_the_same_bytes(header, form, tmp_path):
    if not shutil.which("nm_extract"):
        pytest.skip("pet-rd-tools' nm_extract is not installed")
    packed, out = exports.pack(header, tmp_path / "export/a.dcm", form), tmp_path / "out"
    out.mkdir()
    subprocess.run(["nm_extract", "-i", packed, "-o", out], check=True, capture_output=True)
    (unpacked,) = out.glob("*.hdr")
    assert unpacked.with_suffix("").read_bytes() == header.with_suffix("").read_bytes()
    assert_same(read(packed), read(unpacked))


def test_any_spelling_of_an_export_is_read(events, tmp_path):
    packed, expected = exports.pack(events, tmp_path / "x/a.IMA"), read(events)
    assert_same(read(packed.with_suffix(".bf").rename(packed.with_suffix(".BF"))), expected)
    inside = exports.pack(events, tmp_path / "x/00000001", "inside")
    dataset = pydicom.dcmread(inside)
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    dataset.save_as(inside, implicit_vr=True)
    assert_same(read(inside), expected)
    by_uid = exports.pack(events, tmp_path / "x/1.3.12.2.dcm").rename(tmp_path / "x/1.3.12.2")
    del (dataset := pydicom.dcmread(by_uid)).ImageType
    dataset.save_as(by_uid)
    for name in ("1.3.12.2", "1.3.12.2.bf"):
        assert_same(read(by_uid.with_name(name)), expected)
    bare = exports.pack(events, tmp_path / "x/b", "ptd")
    bare.write_bytes(bare.read_bytes()[:-24])  # without its length and mark
    assert_same(read(bare), expected)


@pytest.mark.parametrize(("gone", "given"), [(".bf", ".dcm"), (".dcm", ".bf")])
def test_a_missing_half_is_named(header, tmp_path, gone, given):
    packed = exports.pack(header, tmp_path / "export/a.dcm")
    packed.with_suffix(gone).unlink()
    with pytest.raises(petmr.InputError, match=rf"a\{given}: holds only .* a\{gone}.* is missing"):
        petmr.read(packed.with_suffix(given))


@pytest.mark.parametrize("kept", [0.02, 0.5, 0.98])
@pytest.mark.parametrize("form", exports.FORMS)
def test_an_export_that_was_cut_short_is_refused(header, tmp_path, form, kept):
    packed = exports.pack(header, tmp_path / "export/a.dcm", form)
    cut = packed.with_suffix(".bf") if form == "bf" else packed
    cut.write_bytes(cut.read_bytes()[: int(kept * cut.stat().st_size)])
    with pytest.raises(petmr.InputError, match=r"cut|truncated"):
        read(packed)


def test_the_whole_part_of_a_cut_list_mode_can_be_asked_for(events, tmp_path):
    packed = exports.pack(events, tmp_path / "export/a.dcm")
    with packed.with_suffix(".bf").open("ab") as data:
        data.truncate(4 * 402 * 30)
    window = SMALL | {"time_window_s": (0, 0.02)}
    with pytest.warns(petmr.PetmrWarning, match="shorter"):
        assert_same(petmr.read(packed, window), petmr.read(events, window))


def test_an_anonymised_export_says_what_it_lost(events, tmp_path):
    dataset = pydicom.dcmread(packed := exports.pack(events, tmp_path / "export/a.dcm"))
    dataset.remove_private_tags()
    dataset.save_as(packed)
    with pytest.raises(petmr.InputError, match="keep the private elements"):
        petmr.read(packed)


def test_the_exam_is_timed_by_the_scanners_own_clock(tmp_path):
    dose = {"tracer activity at time of injection (Bq)": "2.1e+008", "radiopharmaceutical": "FDG"}
    header = mmr.write_list_mode(tmp_path, mmr.random_words(), dose)
    local = {"AcquisitionDate": "20200101", "AcquisitionTime": "193001.250000"}
    packed = exports.pack(header, tmp_path / "export/a.dcm", **local)
    exam = reader_for(packed)().exam(packed)
    assert exam.began == datetime(2020, 1, 1, 19, 30)
    assert (exam.injected_bq, exam.weight_kg, exam.tracer) == (2.1e8, 64, "FDG")
    assert "Quincey" not in repr(exam)


@pytest.mark.parametrize(
    ("software", "centre", "words"),
    [
        ("syngo MR B20P", [-1, 2, -3], "is moved by"),
        ("syngo MR B18P", [1, -2, 3], "is moved by"),
        ("syngo MR XA99", [0, 0, 0], "not applied"),
    ],
)
def test_the_gantry_offset_places_pet_as_in_niftypet(events, tmp_path, software, centre, words):
    vectors = {"GantryOffset_Valid": (9, 9, 9), "GantryOffset": (1, 2, 3)}
    packed = exports.pack(events, tmp_path / "x/a.dcm", vectors=vectors, SoftwareVersions=software)
    with pytest.warns(petmr.PetmrWarning, match=words):
        assert read(packed).geometry.grid().centre_mm == pytest.approx(centre)
    given = petmr.read(packed, SMALL | {"offset_mm": (0, 0, 0)})
    assert not any(given.geometry.offset_mm), "the user's offset wins"


def test_the_patients_position_may_come_from_dicom(tmp_path):
    header = mmr.write_list_mode(tmp_path, mmr.random_words(), {"%patient orientation": ""})
    packed = exports.pack(header, tmp_path / "x/a.dcm", PatientPosition="FFS")
    assert read(packed).geometry.patient_position == "FFS"


def test_an_injection_long_after_the_scan_began_is_not_believed(tmp_path):
    def uptake_s(time):
        changes = {"%tracer injection time (hh:mm:ss GMT+01:00)": time}
        return read(mmr.write_list_mode(tmp_path, mmr.random_words(), changes)).scan.uptake_s

    assert uptake_s("01:30:20") == -20
    with pytest.warns(petmr.PetmrWarning, match="1335 min after the start"):
        assert uptake_s("23:45:00") is None
