"""From stored values to real ones."""

import numpy as np
import pydicom
import pytest

import petmr_plugins as petmr
from tests.series import item, mapping, save, write_classic, write_enhanced

STORED = [10, 11, 12, 13]


def piece(first, last, code="Bq/ml", **rule):
    return item(
        RealWorldValueFirstValueMapped=first,
        RealWorldValueLastValueMapped=last,
        MeasurementUnitsCodeSequence=[item(CodeValue=code)],
        **{f"RealWorldValue{key}": value for key, value in rule.items()},
    )


def read_mapped(folder, *mappings):
    frames = [{"RealWorldValueMappingSequence": list(mappings)}] * 4
    image = petmr.read(write_enhanced(folder, frames, stored=STORED))
    return image.unit, image.array[:, 0, 0].tolist()


@pytest.mark.parametrize(
    ("mappings", "values"),
    [
        ([piece(10, 13, LUTData=[1.0, 4.0, 9.0, 16.0])], [1, 4, 9, 16]),
        ([piece(10, 13, "kBq/ml", LUTData=[1.0, 4.0, 9.0, 16.0])], [1e3, 4e3, 9e3, 16e3]),
        (
            [piece(0, 11, Slope=1.0, Intercept=0.0), piece(12, 99, Slope=10.0, Intercept=-99.0)],
            [10, 11, 21, 31],
        ),
        ([piece(10, 10, LUTData=7.0), piece(11, 99, Slope=0.0, Intercept=5.0)], [7, 5, 5, 5]),
    ],
    ids=["table", "table in kBq", "two lines", "table and level"],
)
def test_each_mapping_serves_its_own_range(tmp_path, mappings, values):
    assert read_mapped(tmp_path, *mappings) == ("Bq/mL", values)


def test_values_that_no_mapping_covers_are_announced(tmp_path):
    with pytest.warns(petmr.PetmrWarning, match="outside"):
        assert read_mapped(tmp_path, piece(0, 11, Slope=2.0))[1] == [20, 22, 24, 26]


def test_a_table_that_does_not_fill_its_range_is_refused(tmp_path):
    with pytest.raises(petmr.InputError, match=r"all\.dcm.*table"):
        read_mapped(tmp_path, piece(10, 13, LUTData=[1.0, 4.0]))


@pytest.mark.parametrize(
    ("code", "unit"), [("{SUVbw}g/ml", "g/mL"), ("{SUVbsa}cm2/ml", "cm2/mL"), ("Bq/cm3", "Bq/mL")]
)
def test_a_units_code_is_read_in_its_other_spellings(tmp_path, code, unit):
    assert read_mapped(tmp_path, mapping(code, 1000)) == (unit, STORED)


@pytest.mark.parametrize(("units", "value"), [("CNTS", 4000), ("PROPCPS", 4000), ("BQML", 8000)])
def test_a_classic_mapping_serves_where_the_rescale_gives_no_activity(tmp_path, units, value):
    stated = {"Units": units, "RealWorldValueMappingSequence": [mapping("Bq/ml", 4000)]}
    image = petmr.read(write_classic(tmp_path, 8000, **stated))
    assert (image.unit, image.array.max()) == ("Bq/mL", value)


def test_a_modality_table_takes_the_place_of_the_rescale_alone(tmp_path):
    table = item(ModalityLUTType="US")
    table.add_new("LUTDescriptor", "US", [2, 999, 16])
    table.add_new("LUTData", "US", [5, 70])
    stated = {"ModalityLUTSequence": [table], "RescaleSlope": None, "Units": "CNTS"}
    assert petmr.read(write_classic(tmp_path, 1, **stated)).array.max() == 70
    write_classic(tmp_path, 1, private=[(0x7053, "", 9, "DS", "0.5")], **stated)
    assert petmr.read(tmp_path).array.max() == 35
    write_classic(tmp_path, 1, RealWorldValueMappingSequence=[mapping("Bq/ml", 9000)], **stated)
    assert petmr.read(tmp_path).array.max() == 9000


@pytest.mark.parametrize(("modality", "empty"), [("PT", 0), ("CT", -1000)])
def test_padding_is_no_measurement(tmp_path, modality, empty):
    for path in write_classic(tmp_path, 1000, modality).iterdir():
        dataset = pydicom.dcmread(path)
        dataset.add_new("PixelPaddingValue", "US", 65535)
        dataset.add_new("PixelPaddingRangeLimit", "US", 63536)
        save(dataset, path, [[65535, 63536, 7]] * 2)
    with pytest.warns(petmr.PetmrWarning, match="padding"):
        assert petmr.read(tmp_path).array[0, 0].tolist() == [empty, empty, 7]


@pytest.mark.parametrize("slope", [None, "", 0])
def test_a_pet_slice_without_its_slope_is_announced(tmp_path, slope):
    with pytest.warns(petmr.PetmrWarning, match="RescaleSlope"):
        petmr.read(write_classic(tmp_path, 1, RescaleSlope=(2, 2, slope, 2)))


def test_lossy_pet_is_announced_and_stays_marked(cli, tmp_path):
    pet = write_classic(tmp_path / "pet", 1, LossyImageCompression="01")
    assert "lossy" in cli("convert", pet, tmp_path / "out").err
    assert pydicom.dcmread(min((tmp_path / "out").iterdir())).LossyImageCompression == "01"


def test_terms_in_small_letters_are_read(cli, tmp_path):
    for path in write_classic(tmp_path / "pet", 5, DecayCorrection="ADMIN").iterdir():
        path.write_bytes(path.read_bytes().replace(b"BQML", b"bqml").replace(b"ADMIN", b"Admin"))
    assert not cli("convert", tmp_path / "pet", tmp_path / "out").err
    new = pydicom.dcmread(min((tmp_path / "out").iterdir()))
    assert (new.Units, new.DecayCorrection) == ("BQML", "ADMIN")


@pytest.mark.parametrize("units", ["CNTS", "CPS", "PROPCPS", "MLMING"])
def test_pet_that_is_no_activity_is_announced_in_any_format(cli, tmp_path, units):
    pet = write_classic(tmp_path / "pet", 5, Units=units)
    for target in ("out", "out.nii"):
        assert "neither in Bq/mL" in " ".join(cli("convert", pet, tmp_path / target).err.split())
        np.testing.assert_allclose(petmr.read(tmp_path / target).array, 5, rtol=1e-4)
