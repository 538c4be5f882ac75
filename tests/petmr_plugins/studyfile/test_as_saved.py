"""Study files and headers as people save them."""

import shutil
import unicodedata
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.studyfile.parsing import parse_study
from petmr_plugins.studyfile.reading import read_inputs
from tests.checks import relative_error


def prompts_of(study_file):
    return read_inputs(parse_study(study_file)).channels["pet"].data.array


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_windows_text_in_a_folder_with_spaces_and_accents(study_file, scan, encoding):
    folder = study_file.parent / unicodedata.normalize(
        "NFD" if encoding != "cp1252" else "NFC", "Étude n°1"
    )
    (folder / "raw").mkdir(parents=True)
    shutil.move(study_file.with_name("prompts.s"), folder / "raw" / "données.s")
    header = (
        study_file.with_name("prompts.hs").read_text().replace("prompts.s", "raw\\Données.S ; là")
    )
    (folder / "new.hs").write_text(header.upper(), encoding, newline="\r\n")
    text = study_file.read_text().replace('"prompts.hs"', '"Étude n°1\\new.hs"  # "C:\\x"')
    text = text.replace('modality = "pet"', 'Modality="PET"\nBACKEND = "Native"')
    study_file.write_text(text.replace("[channels.", "[Channels."), encoding, newline="\r\n")
    assert np.array_equal(prompts_of(study_file), scan[0]["prompts.hs"].array)


def test_doubled_backslashes_still_mean_one(study_file, scan):
    study_file.write_text(
        study_file.read_text().replace('"prompts.hs"', '"..\\\\study\\\\prompts.hs"')
    )
    assert np.array_equal(prompts_of(study_file), scan[0]["prompts.hs"].array)


def test_data_that_starts_at_a_block(study_file, scan):
    data, header = study_file.with_name("prompts.s"), study_file.with_name("prompts.hs")
    data.write_bytes(bytes(4096) + data.read_bytes())
    header.write_text(header.read_text().replace("!GENERAL DATA :=", "!data starting block := 2"))
    assert np.array_equal(prompts_of(study_file), scan[0]["prompts.hs"].array)


def test_a_path_from_another_machine_is_explained(study_file):
    with pytest.raises(petmr.InputError, match="Write a Windows path relative"):
        petmr.load_study(study_file, overrides={"channels.t1.data": "D:\\scans\\t1.h5"})


def test_dicom_serves_as_mu_map_and_as_first_image(study_file, study, scan, truth):
    mu_map = scan[0]["mu_map.hv"]
    images = {
        "umap": replace(mu_map, array=mu_map.array * 5e3),
        "t1": truth["t1"],
        "pet": truth["pet"],
    }
    for name, image in images.items():
        options = {"modality": "mr"} | (
            {"template": study_file.with_name("umap")} if name != "umap" else {}
        )
        petmr.write(
            replace(image, array=image.array * (1 if name == "umap" else 777)),
            study_file.with_name(name),
            options=options,
        )
    half = {"image": "umap", "unit": "1e-4/cm"}
    overrides = {
        "channels.pet.mu_map": [half, half],
        "channels.pet.initial": "pet",
        "channels.t1.initial": "t1",
    }
    with pytest.warns(petmr.PetmrWarning, match="no frame of reference"):
        loaded = petmr.load_study(study_file, overrides=overrides)
    activity = truth["pet"].array
    assert (
        relative_error(
            loaded.channels["pet"].operator(activity), study.channels["pet"].operator(activity)
        )
        < 1e-3
    )
    for name, channel in loaded.channels.items():
        assert relative_error(np.abs(loaded.initial[name].array), truth[name].array) < 0.1
        assert channel.misfit(loaded.initial[name].array) < channel.misfit(channel.blank())
    result = petmr.reconstruct(loaded, "none", petmr.get_solver("separate", {"iterations": 1}))
    assert result.record["initial_images"] == ["pet", "t1"]
    assert result.record["settings"]["channels"]["pet"]["mu_map"][1]["unit"] == "1e-4/cm"
