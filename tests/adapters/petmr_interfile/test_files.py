import re
import shutil
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import petmr_plugins as petmr
from tests.checks import random_array, rotation
from tests.phantoms import GEOMETRY, SCANNER

HAND_WRITTEN = """\
!INTERFILE :=
name of data file := C:\\scans\\tiny.s   ; written elsewhere
originating system := ECAT 931
patient orientation := feet_in
patient rotation := supine
!PET data type := Emission
imagedata byte order := BIGENDIAN
applied corrections := {None}
!number format := signed integer
!NUMBER OF BYTES PER PIXEL:=2
image scaling factor[1] := 0.5
data offset in bytes[1] := 4
number of dimensions := 4
matrix axis label [4] := segment
!matrix size [4] := 3
matrix axis label [3] := axial coordinate
!matrix size [3] := { 8, \\
  7, 7}
matrix axis label [2] := view
!matrix size [2] := 4
matrix axis label [1] := tangential coordinate
!matrix size [1] := 5
minimum ring difference per segment := {0,1,-1}
maximum ring difference per segment := {0,1,-1}
!END OF INTERFILE :=
"""


def hand_written(folder, text=HAND_WRITTEN):
    (folder / "tiny.s").write_bytes(b"skip" + np.arange(22 * 4 * 5, dtype=">i2").tobytes())
    (folder / "tiny.hs").write_text(text)
    return folder / "tiny.hs"


def test_storage_order_segment_order_and_number_format_are_honoured(tmp_path):
    sinogram = petmr.read(hand_written(tmp_path))
    stored = np.arange(22 * 4 * 5).reshape(22, 4, 5) / 2
    ascending = np.concatenate([stored[15:], stored[:8], stored[8:15]])
    assert np.array_equal(sinogram.array, ascending.transpose(1, 2, 0))
    assert sinogram.geometry.scanner == petmr.find_scanner("ECAT 931")
    assert sinogram.geometry.patient_position == "FFS"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ECAT 931", "Homemade", "'Homemade', which is not in the table.*'Number of rings'"),
        ("dimensions := 4", "dimensions := 3", "has 3 dimensions"),
        ("[1] := 5", "[1] := 4", "describes only"),
        ("[2] := 4", "[2] := 4000000000000", "above the limit"),
        ("0.5", "0,5", "decimal point"),
        ("{0,1,-1}", "{0,1}", "2 values for 3 segments"),
        ("supine", "left", "supine or prone"),
        ("!END", "number of time frames := 3\n!END", "several time frames"),
    ],
)
def test_what_it_cannot_read_is_named(tmp_path, old, new, words):
    with pytest.raises(petmr.InputError, match=f"tiny.hs: .*{words}"):
        petmr.read(hand_written(tmp_path, HAND_WRITTEN.replace(old, new, 1)))


@settings(max_examples=300)
@given(
    st.integers(0, 24),
    st.sampled_from(["", "0", "-1", "1.5", "1e30", "nan", "x", "{}", "{1,2}", "{1,", "/", "7"]),
)
def test_a_mutated_header_gives_a_sinogram_or_a_clear_error(tmp_path_factory, line, value):
    lines = HAND_WRITTEN.splitlines()
    lines[line] = re.sub(":=.*", f":= {value}", lines[line])
    path = hand_written(tmp_path_factory.getbasetemp(), "\n".join(lines))
    with suppress(petmr.InputError), warnings.catch_warnings(action="ignore"):
        sinogram = petmr.read(path)
        assert sinogram.array.size == 22 * 4 * 5


@pytest.mark.parametrize(
    "geometry",
    [
        GEOMETRY,
        replace(GEOMETRY, tof_bins=3, tof_mashing=5),
        replace(GEOMETRY, scanner=replace(SCANNER, is_cylindrical=False)),
        replace(GEOMETRY, arc_corrected_bin_mm=3.5, patient_position="FFP"),
        petmr.SinogramGeometry.for_scanner(replace(SCANNER, view_offset_degrees=3), view_mashing=2),
    ],
)
def test_sinograms_round_trip(geometry, tmp_path):
    sinogram = petmr.Sinogram(random_array(geometry.shape), geometry)
    petmr.write(sinogram, tmp_path / "data.hs")
    stored = petmr.read(tmp_path / "data.hs")
    assert stored.geometry == geometry
    assert np.array_equal(stored.array, sinogram.array)


@pytest.mark.parametrize(
    "grid",
    [
        GEOMETRY.grid((4, 6, 7)).shifted((1, 2, 3)),
        replace(GEOMETRY, patient_position="HFP").grid((5, 7, 6)),
        petmr.Grid.centred((4, 5, 6), (1, 2, 3), (7, 8, 9), [(1, 0, 0), (0, 0, 1), (0, -1, 0)]),
    ],
)
@pytest.mark.parametrize("position", ["HFS", "HFP", "FFS", "FFP"])
def test_images_keep_each_value_at_its_place_in_the_patient(grid, position, tmp_path):
    image = petmr.Image(random_array(grid.shape), grid)
    petmr.write(image, tmp_path / "image.hv", options={"patient_position": position})
    stored = petmr.read(tmp_path / "image.hv")
    replace(GEOMETRY, patient_position=position).gantry_axes(stored.grid)
    back = petmr.resample(stored, grid)
    assert np.allclose(back.array, image.array, atol=1e-5)


def test_an_oblique_image_is_refused_and_leaves_nothing(tmp_path):
    grid = petmr.Grid.centred((2, 2, 2), 1, directions=rotation(0))
    with pytest.raises(petmr.InputError, match="oblique"):
        petmr.write(petmr.Image(np.ones(grid.shape), grid), tmp_path / "image.hv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "shape", "radius_mm", "arc_bin_mm"),
    [
        ("Utahscat600k_ca_seg4.hs", (96, 128, 124), 380, 3.1088),
        ("mMR_template_span11.hs", (252, 344, 837), 335, None),
        ("thorax_single_slice/template_sinogram.hs", (64, 192, 1), 517, None),
    ],
)
def test_headers_that_stir_wrote(test_data, tmp_path, name, shape, radius_mm, arc_bin_mm):
    text = (test_data / "interfile" / name).read_text()
    (tmp_path / "data.hs").write_text(re.sub("name of data file.*", "name of data file:=d", text))
    with (tmp_path / "d").open("wb") as data:
        data.truncate(4 * np.prod(shape))
    geometry = petmr.read(tmp_path / "data.hs", {"patient_position": "HFS"}).geometry
    assert geometry.shape == shape
    assert geometry.scanner.radius_mm == pytest.approx(radius_mm)
    assert geometry.arc_corrected_bin_mm == pytest.approx(arc_bin_mm)


def test_an_image_that_stir_wrote_is_centred_on_the_scanner(test_data, tmp_path):
    folder = shutil.copytree(test_data / "interfile" / "thorax_single_slice", tmp_path / "thorax")
    grid = petmr.read(folder / "emission.hv").grid
    assert grid.matches(petmr.Grid.centred((1, 155, 155), (-6.75, 3.129, 3.129)))


def test_an_image_is_written_in_stirs_unit_only_on_request(tmp_path):
    image = petmr.Image(np.ones((3, 4, 4)), GEOMETRY.grid((3, 4, 4), (2, 5, 3)), "counts/mm")
    for options, value in (({}, 1), ({"stir_scale": True}, 3)):
        petmr.write(image, tmp_path / "a.hv", options=options, overwrite=True)
        assert petmr.read(tmp_path / "a.hv").array == pytest.approx(value)
    with pytest.raises(petmr.InputError, match="unit is Bq/mL"):
        petmr.write(replace(image, unit="Bq/mL"), tmp_path / "b.hv", options=options)
