import shutil
import tomllib
from dataclasses import replace

import h5py
import pytest
from ismrmrd import xsd

import petmr_plugins as petmr
from petmr_plugins.studyfile.parsing import parse_study
from petmr_plugins.studyfile.reading import read_inputs
from tests import converters, exports, mmr
from tests.exports import PATIENT, STRANGER, pack, water, write_mu_map, write_series

HEAD = water(petmr.Grid.centred((28, 16, 16), (10, 6, 6)))
LATER = {"%study time (hh:mm:ss GMT+00:00)": "00:50:00"}


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    return exports.write_exam(tmp_path_factory.mktemp("export"))


@pytest.fixture
def export(pristine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(pristine, tmp_path / "export")


@pytest.fixture
def drafted(cli, export):
    def run(*options):
        outcome = cli("init", "export", "--overwrite", *options)
        assert outcome[::2] == (0, "")
        parse_study(path := export.parent / "study.toml")
        return tomllib.loads(path.read_text()), outcome.out

    return run


@pytest.fixture
def refusal(cli, export):
    def run(*options):
        outcome = cli("init", "export", *options)
        assert (outcome.status, outcome.err.count("error:")) == (2, 1)
        assert not (export.parent / "study.toml").exists()
        return outcome.err

    return run


def other_scan(export, name, changes, **attributes):
    header = mmr.write_list_mode(export / ".unpacked", mmr.random_words(), changes)
    return pack(header, export / name, **attributes)


def test_an_exam_is_found_among_unrelated_series(export, drafted):
    scratch, coarse = export / ".unpacked", water(petmr.Grid.centred((20, 16, 16), (5, 4, 4)))
    fine = water(petmr.Grid.centred((80, 16, 16), 2.0))
    pack(exports.write_norm(scratch, "2019:06:01"), export / "raw/a-old.dcm")
    pack(exports.write_norm(scratch, "2020:01:02"), export / "raw/b.dcm", DeviceSerialNumber="7")
    compressed = mmr.write_sinograms(scratch, mmr.random_sinograms(), {"%compression": "on"})
    pack(compressed, export / "raw/sinogram.dcm")
    write_series(coarse, export / "mixed", 2, "t2_tse", 5000)
    write_series(fine, export / "mixed", 3, "AAHead_Scout", 5000)
    write_series(fine, export / "mixed", 5, "t1_mprage", 5000, ImageType=["ORIGINAL", "X", "P"])
    write_series(fine, export / "mixed", 6, "t1_pet", 5000, Modality="PT")
    write_series(fine, export / "mixed", 8, "t1_mprage", 5000, **STRANGER)
    write_series(fine, export / "mixed", 9, "t1_mprage", 5000, FrameOfReferenceUID="1.2.3")
    write_mu_map(HEAD, export / "mixed", 10, **STRANGER)
    write_mu_map(replace(HEAD, grid=HEAD.grid.shifted((0, 0, -200))), export / "mixed", 11)
    (export / "notes.txt").write_text("Quincey")
    study, account = drafted()
    assert study == {
        "version": 1,
        "channels": {
            "pet": {
                "modality": "pet",
                "data": "export/raw/scan.dcm",
                "norm": "export/raw/norm.dcm",
                "mu_map": ["export/umap"],
            }
        },
        "guides": {"anatomy": {"image": "export/t1"}},
    }
    chosen, left_out = account.split("Left out")
    assert "list mode, F-18, 45 min after the injection" in chosen
    for words in ("compressed", "another scanner", "another patient", "another visit", "localiser"):
        assert words in left_out
    assert "Missing\n  Hardware μ-maps" in left_out
    text = (export.parent / "study.toml").read_text()
    private = [*map(str, PATIENT.values()), "Quincey", "Marigold", "Olaf", "2020", "51008"]
    assert [word for word in private if len(word) > 2 and word in text] == []


def test_series_in_one_folder_and_echoes_of_one_series_are_told_apart(export, drafted):
    for name in ("umap", "t1"):
        shutil.rmtree(export / name)
    write_mu_map(HEAD, export, 4, "Dixon_UMAP")
    write_mu_map(replace(HEAD, array=1.5 * HEAD.array), export, 5, "UTE_UMAP")
    for echo in (1, 2):
        series = {"EchoTime": echo, "SeriesInstanceUID": "1.2.9"}
        write_series(HEAD, export / "gre" / str(echo), 6, "t1_gre", 1000 * echo, **series)
    study, _ = drafted()
    mu_map = petmr.read(*study["channels"]["pet"]["mu_map"])
    assert (mu_map.array.max(), mu_map.unit) == (1440, "1e-4/cm"), "bone is preferred"
    guide = study["guides"]["anatomy"]
    assert petmr.read(guide.pop("image"), guide).array.max() == 96


def test_unpacked_files_raw_mr_and_hardware_are_found(export, drafted):
    shutil.rmtree(export)
    export.mkdir()
    mmr.write_list_mode(export, mmr.random_words())
    exports.write_norm(export, "2019:01:01")
    exports.write_hardware(export / "table.v", HEAD.array, (0, 0, 0), (1, 1, 1))
    for name in ("mu_map.nii.gz", "T1w.nii.gz", "mask.nii.gz", "truth/t1.nii.gz", "out/t1.nii"):
        petmr.write(HEAD, export / name)
    (export / "out/run.json").touch()
    volume = petmr.Grid.centred((8, 8, 8), 20.0)
    lines = (volume.indices(volume.positions()) - 4) / 8
    petmr.write(petmr.KSpace(1 - abs(lines[None]).max(axis=-1), lines, volume), export / "gre.h5")
    study, account = drafted()
    assert study["channels"]["pet"]["mu_map"] == ["export/mu_map.nii.gz", "export/table.v.hdr"]
    assert study["channels"]["mr"] == {"modality": "mr", "data": "export/gre.h5"}
    assert study["guides"] == {"anatomy": {"image": "export/T1w.nii.gz"}}
    assert "366 days" in account.split("Missing")[1]
    assert "t1.nii" not in account


def test_a_series_is_no_mu_map_for_having_one_in_its_name(export, drafted):
    write_series(HEAD, export / "pet", 2, "AC_UTE_umap", 5000, Modality="PT", Units="BQML")
    write_series(HEAD, export / "in", 3, "UTE_umap_in", 500)
    write_series(
        water(petmr.Grid.centred((200, 9, 9), 1.0)),
        export / "map",
        5,
        "t1",
        5000,
        ImageType=["DERIVED", "PRIMARY", "T1 MAP"],
    )
    study, _ = drafted()
    assert study["channels"]["pet"]["mu_map"] == ["export/umap"]
    assert study["guides"]["anatomy"]["image"] == "export/t1"
    assert [petmr.read(export / name).unit for name in ("pet", "in")] == ["Bq/mL", ""]


def test_copied_hardware_counts_once_and_the_whole_collection_is_a_question(export, drafted):
    def add(name):
        (export / name).parent.mkdir(exist_ok=True)
        exports.write_hardware(export / name, HEAD.array, (0, 0, 0), (1, 1, 1))

    for name in ("a/table.v", "b/table.v"):
        add(name)
    assert drafted()[0]["channels"]["pet"]["mu_map"] == ["export/umap", "export/a/table.v.hdr"]
    for number in range(4):
        add(f"a/coil{number}.v")
    study, account = drafted()
    assert study["channels"]["pet"]["mu_map"] == ["export/umap"]
    assert "Which hardware was in the scanner" in account


def test_the_images_of_the_next_bed_position_are_not_taken(export, refusal):
    other_scan(export, "second.dcm", LATER | {"start horizontal bed position (mm)": -200})
    assert "misses the middle of the PET rings" in refusal("--scan", 2)


def test_a_dixon_scan_gets_a_channel_for_each_echo(export, drafted, monkeypatch):
    anonymous = converters.xml().replace("<patientID>4711007</patientID>", "")
    monkeypatch.setattr(converters, "xml", lambda: anonymous)
    lines = (
        converters.readouts(converters.picture(), height=4.0 * (z - 4), slice=z, contrast=echo)
        for z in range(8)
        for echo in range(2)
    )
    converters.write(export / "dixon.h5", (line for each in lines for line in each))
    assert drafted()[0]["channels"]["mr"]["echoes"] == "all"
    assert list(parse_study(export.parent / "study.toml").channels) == ["pet", "mr-1", "mr-2"]


def test_raw_mr_of_another_patient_is_left_out_or_announced(export, drafted):
    volume = petmr.Grid.centred((8, 8, 8), 20.0)
    lines = (volume.indices(volume.positions()) - 4) / 8
    petmr.write(petmr.KSpace(1 - abs(lines[None]).max(axis=-1), lines, volume), export / "gre.h5")
    assert "mr" in drafted()[0]["channels"]
    with h5py.File(export / "gre.h5", "a") as file:
        header = xsd.CreateFromDocument(file["dataset/xml"][0])
        header.subjectInformation = xsd.subjectInformationType(patientID="QQ77")
        file["dataset/xml"][0] = xsd.ToXML(header).encode()
    quick = {f"channels.pet.{key}": value for key, value in exports.QUICK.items()}
    with pytest.warns(petmr.PetmrWarning) as caught:
        read_inputs(parse_study(export.parent / "study.toml", overrides=quick))
    assert any("channels.mr names another patient" in str(each.message) for each in caught)
    assert "gre.h5: is of another patient" in drafted()[1]


def test_a_lone_series_in_the_exports_own_folder_is_named_by_a_file(export, drafted):
    shutil.rmtree(export)
    (export / ".unpacked").mkdir(parents=True)
    other_scan(export, "a", {}, form="ptd")
    write_mu_map(HEAD, export)
    assert drafted()[0]["channels"]["pet"]["mu_map"] == ["export/MR.0004.0000.IMA"]


def test_a_stray_data_file_is_listed_with_its_cause(export, refusal):
    (export / "old.bf").write_bytes(bytes(8))
    question = refusal()
    assert "holds 2 PET scans" in question
    assert "old.bf: holds only the data" in question


def test_what_is_missing_is_said(export, drafted):
    for name in ("umap", "t1"):
        shutil.rmtree(export / name)
    (export / "raw/norm.dcm").unlink()
    study, account = drafted()
    assert study["channels"] == {"pet": {"modality": "pet", "data": "export/raw/scan.dcm"}}
    assert all(words in account for words in ("A norm.", "A μ-map.", "An MR image"))


def test_list_mode_is_preferred_to_the_sinogram_of_the_same_scan(export, drafted):
    pack(mmr.write_sinograms(export / ".unpacked", mmr.random_sinograms()), export / "raw/a.dcm")
    study, account = drafted()
    assert study["channels"]["pet"]["data"] == "export/raw/scan.dcm"
    assert "a.dcm: the same scan" in account


@pytest.mark.parametrize(
    ("changes", "attributes", "words"),
    [
        (LATER, {}, "holds 2 PET scans"),
        (LATER | {"start horizontal bed position (mm)": -90}, {}, "holds 2 bed positions"),
        (LATER, STRANGER, "holds 2 exams"),
    ],
)
def test_several_scans_are_listed_to_choose_from(
    export, refusal, drafted, changes, attributes, words
):
    other_scan(export, "second/a.dcm", changes, **attributes)
    write_mu_map(HEAD, export / "second/umap", **STRANGER)
    question = refusal()
    assert words in question
    assert "--scan 2  second/a.dcm" in question
    assert "has no scan 3" in refusal("--scan", 3)
    pet = drafted("--scan", 2)[0]["channels"]["pet"]
    assert pet["data"] == "export/second/a.dcm"
    assert pet["mu_map"] == ["export/second/umap" if attributes else "export/umap"]


def test_a_missing_or_cut_data_file_is_an_error(export, refusal):
    with (export / "raw/scan.bf").open("ab") as data:
        data.truncate(40_000)
    assert "raw/scan.dcm: was cut short" in refusal()
    (export / "raw/scan.bf").unlink()
    assert "scan.bf is missing" in refusal()
    (export / "raw/scan.dcm").unlink()
    assert "holds no list mode" in refusal()


def test_another_scanners_norm_is_an_error_here_and_in_a_study(export, refusal, drafted, cli):
    drafted()
    norm = exports.write_norm(export / ".unpacked", "2020:01:01")
    pack(norm, export / "raw/norm.dcm", "inside", DeviceSerialNumber="7")
    assert "(norm.dcm) is from another scanner" in cli("recon", "study.toml", "-o", "out").err
    (export.parent / "study.toml").unlink()
    assert "raw/norm.dcm: is from another scanner" in refusal()


def test_another_patients_mu_map_is_an_error_here_and_in_a_study(export, refusal, drafted, cli):
    drafted()
    write_mu_map(HEAD, export / "umap", **STRANGER)
    quick = [f"--set=channels.pet.{key}={value}" for key, value in exports.QUICK.items()]
    assert "names another patient" in cli("recon", "study.toml", "-o", "out", *quick).err
    (export.parent / "study.toml").unlink()
    assert "in umap: is of another patient" in refusal()


def test_raw_data_that_names_no_patient_is_not_given_either_of_two(export, refusal):
    shutil.rmtree(export / "raw")
    mmr.write_list_mode(export, mmr.random_words())
    write_mu_map(HEAD, export / "second", **STRANGER)
    assert "are of two patients" in refusal()


def test_nothing_is_overwritten_and_odd_names_survive(export, cli):
    odd = export.rename(export.with_name('Größe "1" #a\\b'))
    target = odd.parent / "studies/mine.toml"
    assert cli("init", odd, "-o", target).status == 0
    assert parse_study(target).channels["pet"].table.data.samefile(odd / "raw/scan.dcm")
    assert "already exists" in cli("init", odd, "-o", target).err
    assert "End it in .toml" in cli("init", odd, "-o", odd / "raw/scan.dcm", "--overwrite").err
    assert "is a file" in cli("init", target).err
