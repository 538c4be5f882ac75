"""Each key that bears on place, time or scale is used, announced or refused."""

import re
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_interfile.files import InterfileReader
from tests import mmr
from tests.phantoms import GEOMETRY, SCANNER

BED = "start horizontal bed position (mm)"
IMAGE = petmr.Image(np.ones((3, 4, 4)), GEOMETRY.grid((3, 4, 4)))
SINOGRAM = petmr.Sinogram(np.ones(GEOMETRY.shape), GEOMETRY)


def edited(folder, content, old, new):
    petmr.write(content, path := folder / ("a.hv" if content is IMAGE else "a.hs"))
    path.write_text(re.sub(old, new, path.read_text()))
    return path


@pytest.mark.parametrize(
    ("content", "old", "new", "words"),
    [
        (IMAGE, ":= x", ":= z", "has the axes z, y, z"),
        (IMAGE, "!END", "quantification units := 0,5\n!END", "decimal point"),
        (IMAGE, "!END", "number of image data types := 2\n!END", "extract_single_images"),
        (SINOGRAM, ":= Cylindrical", ":= Generic", "places its crystals by a map"),
        (SINOGRAM, "supine", "other", "remove those lines and set patient_position"),
    ],
)
def test_refusals(tmp_path, content, old, new, words):
    with pytest.raises(petmr.InputError, match=words):
        petmr.read(edited(tmp_path, content, old, new))


@pytest.mark.parametrize(
    "line",
    [
        f"{BED} := -120",
        "gantry tilt angle (degrees) := 5",
        "slice orientation := Coronal",
        "quantification units := 3\nimage scaling factor[1] := 2",
    ],
)
def test_an_images_unused_keys_are_announced(tmp_path, line):
    with pytest.warns(petmr.PetmrWarning, match=f"'{line[:15]}.* is not used"):
        petmr.read(edited(tmp_path, IMAGE, "!END", f"{line}\n!END"))


@pytest.mark.parametrize(("position", "superior"), [("HFS", -120), ("FFS", 120)])
def test_a_siemens_image_at_the_datas_bed_position_is_quiet(tmp_path, position, superior):
    lines = (
        f"!INTERFILE\n%SMS-MI version number:=3.4\n%patient orientation:={position}\n{BED}:=-120"
    )
    path = edited(tmp_path, IMAGE, "!INTERFILE :=", lines).rename(tmp_path / "a.v.hdr")
    grid = petmr.read(path, {"offset_mm": (0, 0, superior)}).grid
    assert grid.corners_mm[:, 2].mean() == pytest.approx(superior)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("applied corrections", "{normalization, decay}"),
        ("%decay correction", "scan start"),
        ("%GIM loss fraction", "0.93"),
        ("scan data type description [1]", "net trues"),
        ("start vertical bed position (mm)", "12"),
        ("gantry tilt angle (degrees)", "5"),
    ],
)
def test_a_siemens_sinograms_unused_keys_are_announced(tmp_path, key, value):
    usual = {"%GIM loss fraction": "1.0", "%decay correction": "none"}
    path = mmr.write_sinograms(tmp_path, mmr.random_sinograms(), usual | {key: value})
    with pytest.warns(petmr.PetmrWarning, match=value.strip("{}")):
        petmr.read(path)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("radionuclide name[1] := ^11^Carbon", "C-11"),
        ("isotope name := 68Ga", "Ga-68"),
        ("radionuclide name[1] := Zr-89", "Zr-89"),
        ("radionuclide name[1] := ^18^Fluorine\nradionuclide halflife (sec)[1] := 1221", ""),
        ("", ""),
    ],
)
def test_the_exam_has_the_radionuclide_and_the_bed(tmp_path, lines, expected):
    exam = InterfileReader().exam(edited(tmp_path, SINOGRAM, "!END", f"{lines}\n{BED} := 7\n!END"))
    assert (exam.radionuclide, exam.bed_mm) == (expected, 7)


@pytest.mark.parametrize(("key", "expected"), [("", "F-18"), ("half_life_s = 1221", "")])
def test_a_studys_half_life_overrules_the_headers_radionuclide(tmp_path, key, expected):
    edited(tmp_path, SINOGRAM, "!END", "radionuclide name[1] := ^18^Fluorine\n!END")
    (tmp_path / "s.toml").write_text(f'[channels.pet]\nmodality = "pet"\ndata = "a.hs"\n{key}')
    solver = petmr.get_solver("separate", {"iterations": 1})
    result = petmr.reconstruct(petmr.load_study(tmp_path / "s.toml"), "none", solver)
    assert result.doses["pet"].exam.radionuclide == expected


def test_blocks_are_never_arc_corrected(tmp_path):
    blocks = replace(GEOMETRY, scanner=replace(SCANNER, is_cylindrical=False))
    path = edited(tmp_path, replace(SINOGRAM, geometry=blocks), "applied corrections.*", "")
    assert petmr.read(path).geometry == blocks


def test_a_siemens_header_is_read_under_the_name_that_stirs_users_give_it(tmp_path):
    path = mmr.write_sinograms(tmp_path, mmr.random_sinograms())
    expected = petmr.read(path).array
    assert np.array_equal(petmr.read(path.rename(f"{path}.STIR")).array, expected)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("frames.hs", "Multi :=\n", "one of the files that it lists"),
        ("a.hroot", "ROOT header := \n", "lm_to_projdata"),
        ("a.clm.safir", "MUPET CListModeData\0", "lm_to_projdata"),
        ("a.v", "MATRIX72v\0", "ifheaders_for_ecat7"),
        ("a.ahv", "!INTERFILE :=\n", "name STIR's .hv"),
        ("a.hdr", "!INTERFILE :=\n", "may be truncated"),
    ],
)
def test_stirs_other_files_get_the_way_to_convert(tmp_path, name, start, words):
    (tmp_path / name).write_text(start)
    with pytest.raises(petmr.InputError, match=words):
        petmr.read(tmp_path / name)


def test_a_mu_map_in_another_unit_is_announced(tmp_path):
    with pytest.warns(petmr.PetmrWarning, match="STIR takes a μ-map to be in 1/cm"):
        petmr.write(replace(IMAGE, unit="1e-4/cm"), tmp_path / "a.hv")
