import json
import shutil
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pydicom
import pytest

import petmr_plugins as petmr
from tests.checks import assert_same_image, rotation
from tests.series import write_classic, write_enhanced

GRID = petmr.Grid.centred((6, 5, 4), (3, 2, 1.5), (10, -20, 30), rotation(0)[::-1])
IMAGE = petmr.Image(np.arange(120).reshape(GRID.shape), GRID, modality="mr")


@pytest.fixture
def files(tmp_path):
    petmr.write(IMAGE, tmp_path / "series")
    return sorted((tmp_path / "series").iterdir())


def change(path, target=None, **values):
    dataset = pydicom.dcmread(path)
    dataset.update(values)
    dataset.save_as(target or path)


def test_a_messy_folder_is_sorted_by_position(files, tmp_path):
    for path, name in zip(files, ["z", "a b/9.IMA", "IM3", "é/1.2.840", "0.dcm", "b"], strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        change(path, tmp_path / name, InstanceNumber=1)
    shutil.copy(tmp_path / "z", tmp_path / "copy of z")
    shutil.rmtree(files[0].parent)
    (tmp_path / "notes.dcm").write_text("no DICOM at all")
    (tmp_path / "empty").touch()
    assert_same_image(petmr.read(tmp_path), IMAGE)


def test_several_series_are_listed_and_chosen_from(files, tmp_path):
    for path in files:
        change(path, SeriesNumber=3, SeriesDescription="t1 mprage")
    other = replace(IMAGE, array=2 * IMAGE.array, modality="pet")
    petmr.write(other, tmp_path / "other")
    with pytest.raises(petmr.InputError, match=r'2 DICOM volumes.*series = "3" \(MR "t1 mprage"'):
        petmr.read(tmp_path)
    for choice, expected in ((3, IMAGE), ("3", IMAGE), ("T1 MPRAGE", IMAGE), ("PT", other)):
        assert_same_image(petmr.read(tmp_path, {"series": choice}), expected)
    assert_same_image(petmr.read(files[2]), IMAGE)


@pytest.mark.parametrize("key", ["EchoTime", "TemporalPositionIdentifier", "InstanceNumber"])
def test_echoes_and_time_frames_are_never_mixed(files, key):
    for number, path in enumerate(files):
        later = {key: 50 + number * (key == "InstanceNumber"), "SOPInstanceUID": f"1.2.{number}"}
        change(path, path.with_name(f"a{number}"), RescaleSlope=3, **later)
    with pytest.raises(petmr.InputError, match="repeat a position") as refusal:
        petmr.read(files[0].parent)
    label = str(refusal.value).split('series = "')[2].partition('"')[0]
    assert np.array_equal(petmr.read(files[0].parent, {"series": label}).array, 3 * IMAGE.array)


def test_a_missing_slice_is_named_or_filled_in_on_request(files):
    files[3].unlink()
    with pytest.raises(petmr.InputError, match="lacks 1 slice, the first after slice 3 of 5"):
        petmr.read(files[0].parent)
    with pytest.warns(petmr.PetmrWarning, match="interpolated"):
        assert_same_image(petmr.read(files[0].parent, {"interpolate": True}), IMAGE)


def test_uneven_spacing_and_a_damaged_file_are_named(files):
    change(files[5], ImagePositionPatient=[f"{mm:.6g}" for mm in GRID.positions((5.6, 0, 0))])
    with pytest.raises(petmr.InputError, match=r"unevenly spaced slices, from 3 to 4\.8 mm"):
        petmr.read(files[0].parent)
    files[5].unlink()
    files[4].write_bytes(files[4].read_bytes()[:-10])
    with pytest.raises(petmr.InputError, match=r"slice-0005\.dcm cannot be read"):
        petmr.read(files[0].parent)


def test_a_last_file_cut_off_in_its_header_is_not_lost_silently(files):
    files[5].write_bytes(files[5].read_bytes()[:900])
    with pytest.warns(petmr.PetmrWarning, match="1 damaged DICOM file"):
        assert petmr.read(files[0].parent).grid.shape[0] == 5


def test_an_old_file_without_preamble_and_with_a_rescale_of_its_own(files):
    dataset = pydicom.dcmread(files[1])
    dataset.update({"RescaleSlope": 2, "RescaleIntercept": -7})
    dataset.preamble, dataset.file_meta = None, pydicom.FileMetaDataset()
    pydicom.dcmwrite(files[1], dataset, implicit_vr=True, little_endian=True)
    assert np.array_equal(petmr.read(files[0].parent).array[1], 2 * IMAGE.array[1] - 7)


@pytest.mark.parametrize(
    "name",
    [
        *(f"sarcoma_{number}/{kind}" for number in (1, 2) for kind in ("PET", "MR_T1")),
        *(f"vendors/{name}" for name in ("ge", "jpeg", "philips_enhanced", "rle", "siemens")),
    ],
)
def test_each_series_converts_to_its_reference(test_data, cli, tmp_path, name):
    source = test_data / "dicom" / name
    assert cli("convert", source, tmp_path / "a.nii.gz").status == 0
    assert_same_image(petmr.read(tmp_path / "a.nii.gz"), petmr.read(f"{source}.nii.gz"), 1e-5)


def test_both_ways_of_rescaling_give_the_same_activity(test_data):
    one, each = (
        petmr.read(test_data / "dicom/pet_rescale" / n) for n in ("one_slope", "slope_per_slice")
    )
    assert_same_image(each, one, 1e-4)
    assert (one.unit, one.array.max(), each.array.max()) == ("Bq/mL", 14400, 14400)


def test_irregular_series_are_right_or_refused_with_their_cause(test_data):
    folder = test_data / "dicom" / "irregular"
    assert_same_image(
        petmr.read(folder / "slicecount"), petmr.read(folder / "slicecount/001_ground_truth.nii.gz")
    )
    for name, cause in (
        ("notavolume", "repeat a position"),
        ("sliceorientation", "differ in orientation"),
    ):
        with pytest.raises(petmr.InputError, match=cause):
            petmr.read(folder / name)
    with pytest.warns(petmr.PetmrWarning, match="gantry tilt of 14.0°"):
        tilted = petmr.read(folder / "gantrytilting")
    for path in (folder / "gantrytilting" / "001").iterdir():
        dataset = pydicom.dcmread(path)
        z, *rest = tilted.grid.indices(np.array(dataset.ImagePositionPatient, float))
        assert [z, *rest] == pytest.approx([round(z), 0, 0], abs=1e-3)
        assert np.array_equal(tilted.array[round(z)], dataset.pixel_array - 1024.0)


def test_info_lists_the_series_and_flags_two_frames_of_reference(test_data, cli):
    status, out, err = cli("info", test_data / "dicom" / "sarcoma_unregistered", "--json")
    found = json.loads(out)["dicom"]
    assert sorted(series["frame_of_reference"] for series in found["series"].values()) == [1, 2]
    assert found["skipped"] == {"RTSTRUCT objects without pixels": 2}
    assert (status, "2 different frames of reference" in err) == (0, True)


def test_a_linked_folder_is_searched_once(files, tmp_path):
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "series").symlink_to(files[0].parent)
    (tmp_path / "links" / "circle").symlink_to(tmp_path / "links")
    assert_same_image(petmr.read(tmp_path / "links"), IMAGE)


def test_pet_that_lacks_its_last_slices_is_announced(tmp_path):
    petmr.write(replace(IMAGE, modality="pet"), tmp_path)
    (tmp_path / "slice-0006.dcm").unlink()
    with pytest.warns(petmr.PetmrWarning, match="5 of the 6 slices"):
        petmr.read(tmp_path)


def test_enhanced_pet_takes_its_activity_from_the_real_world_mapping(files, tmp_path):
    def item(**values):
        dataset = pydicom.Dataset()
        dataset.update(values)
        return [dataset]

    dataset = pydicom.dcmread(files[1])
    units = item(CodeValue="Bq/ml")
    mapping = item(
        RealWorldValueSlope=2.5, RealWorldValueIntercept=0.0, MeasurementUnitsCodeSequence=units
    )
    dataset.update(
        {
            "Modality": "PT",
            "PerFrameFunctionalGroupsSequence": item(RealWorldValueMappingSequence=mapping),
        }
    )
    dataset.save_as(tmp_path / "enhanced.dcm")
    image = petmr.read(tmp_path / "enhanced.dcm")
    assert (image.unit, image.array[0].tolist()) == ("Bq/mL", (2.5 * IMAGE.array[1]).tolist())


@pytest.mark.parametrize("implicit", [False, True])
def test_a_decimal_comma_is_read(tmp_path, implicit):
    for path in write_classic(
        tmp_path, 1500, "MR", PixelSpacing=[2.5, 2.5], implicit=implicit
    ).iterdir():
        content = path.read_bytes().replace(b"2.5\\2.5", b"2,5\\2,5")
        path.write_bytes(content.replace(b"1.5 ", b"1,5 "))
    image = petmr.read(tmp_path)
    assert (*image.grid.voxel_size_mm, image.array.max()) == (3, 2.5, 2.5, 1500)


@pytest.mark.parametrize("kind", ["UT", "LO", "ST"])
def test_numbers_that_are_stored_as_text_are_read_or_named(tmp_path, kind):
    def store(spacing):
        for path in write_classic(tmp_path, 1, "MR").iterdir():
            dataset = pydicom.dcmread(path)
            dataset.add_new("PixelSpacing", kind, spacing)
            dataset.add_new("ImageOrientationPatient", kind, "1\\0\\0\\0\\1\\0")
            dataset.save_as(path)

    store("2.5\\2.5")
    assert tuple(petmr.read(tmp_path).grid.voxel_size_mm) == (3, 2.5, 2.5)
    store("2.5 mm")
    with pytest.raises(petmr.InputError, match="PixelSpacing is not 2 numbers"):
        petmr.read(tmp_path)


@pytest.mark.parametrize("name", ["3.dcm", "IM0003"])
def test_no_cut_of_an_end_slice_goes_unremarked(tmp_path, name):
    for path in list(write_classic(tmp_path, 1, "MR").iterdir()):
        path.rename(path.with_name(name.replace("3", path.stem)))
    whole = (last := tmp_path / name).read_bytes()
    for content in (bytes(len(whole)), *(whole[:size] for size in range(0, len(whole), 3))):
        last.write_bytes(content)
        with pytest.raises((petmr.PetmrWarning, petmr.InputError)):
            petmr.read(tmp_path)


def test_whole_objects_that_are_no_slices_are_not_called_damaged(tmp_path):
    write_classic(tmp_path, 1, "MR")
    write_classic(tmp_path, 1, "MR", name="picture", ImagePositionPatient=None)
    (tmp_path / "done").touch()
    assert petmr.read(tmp_path).grid.shape[0] == 4


@pytest.mark.parametrize(
    ("kind", "stated", "is_short"),
    [("ORIGINAL", 5, True), ("ORIGINAL", 4, False), ("ORIGINAL", 8, False), ("DERIVED", 5, False)],
)
def test_mr_that_lacks_an_end_slice_is_announced(tmp_path, kind, stated, is_short):
    write_classic(tmp_path, 1, "MR", ImagesInAcquisition=stated, ImageType=[kind, "PRIMARY"])
    with pytest.warns(petmr.PetmrWarning, match="4 of the 5") if is_short else nullcontext():
        petmr.read(tmp_path)


def test_an_enhanced_series_that_lacks_a_file_is_announced(tmp_path):
    stated = {"ConcatenationUID": "2.25.7", "InConcatenationTotalNumber": 2}
    write_enhanced(tmp_path, [{}] * 4, "MR", InConcatenationNumber=1, **stated)
    with pytest.warns(petmr.PetmrWarning, match="1 of the 2 files"):
        petmr.read(tmp_path)
    write_enhanced(
        tmp_path / "rest", [{}] * 4, "MR", places=range(4, 8), InConcatenationNumber=2, **stated
    )
    assert petmr.read(tmp_path).grid.shape[0] == 8
