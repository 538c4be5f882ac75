"""Time, tracer and bed: every header that states them gives the same image."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from tests import mmr

SMALL = {"span": 11, "max_ring_difference": 5, "view_mashing": 4, "bins": 100}
GEOMETRY = petmr.SinogramGeometry.for_scanner(
    replace(petmr.find_scanner("Siemens mMR"), rings=2),
    span=3,
    max_ring_difference=1,
    view_mashing=12,
    bins=20,
)
ONES = np.ones(GEOMETRY.shape, np.float32)
FRAME = "image duration (sec)[1] := 600\nimage relative start time (sec)[1] := 3000\n"
CARBON = "radionuclide halflife (sec)[1] := 1221.66\nradionuclide branching factor[1] := 0.9975\n"


def header(folder, lines="", geometry=GEOMETRY):
    path = folder / "a.hs"
    petmr.write(petmr.Sinogram(ONES, geometry), path, overwrite=True)
    path.write_text(path.read_text().replace("!END OF", f"{lines}\n!END OF"))
    return path


def channel(folder, keys=""):
    study = folder / "study.toml"
    study.write_text(f'[channels.pet]\nmodality = "pet"\ndata = "a.hs"\n{keys}')
    return petmr.load_study(study).channels["pet"]


@pytest.mark.parametrize("first_ms", [200, 6_664_894, 2**29 - 20])
def test_list_mode_times_count_from_the_first_tag(tmp_path, first_ms):
    words = mmr.random_words()
    late, is_time = words.copy(), words >> 29 == 4
    late[is_time] = mmr.TIME + (np.arange(50) + first_ms) % 2**29
    for window in (None, (0, 0.02), (0.01, 0.04)):
        options = SMALL | {"time_window_s": window}
        usual = petmr.read(mmr.write_list_mode(tmp_path, words), options)
        found = petmr.read(mmr.write_list_mode(tmp_path, late), options)
        start, end = window or (0, 0.05)
        assert (found.scan.start_s, found.scan.duration_s) == pytest.approx((start, end - start))
        assert np.array_equal(found.array, usual.array)


def test_a_clock_that_jumps_back_is_refused(tmp_path):
    words = mmr.random_words()
    words[words >> 29 == 4] = mmr.TIME + np.r_[np.arange(25) + 9000, np.arange(25)]
    with pytest.raises(petmr.InputError, match="clock jumps back"):
        petmr.read(mmr.write_list_mode(tmp_path, words), SMALL)


@pytest.mark.filterwarnings("ignore:the image is labelled Bq/mL")
@pytest.mark.parametrize(
    "tracer",
    [
        CARBON,
        "radionuclide name[1] := ^11^Carbon\nradionuclide halflife (sec)[1] := -1",
        "isotope name := C-11",
        "radionuclide name[1] := 11C",
    ],
)
def test_a_calibrated_image_uses_the_frame_and_tracer_of_a_stir_header(tmp_path, tracer):
    header(tmp_path, FRAME + tracer)
    rate = math.log(2) / 1221.66
    seconds = (math.exp(-rate * 3000) - math.exp(-rate * 3600)) / rate
    found = channel(tmp_path, "calibration_factor = 1000")
    assert found.unit == "Bq/mL"
    assert found.parts.scale == pytest.approx(seconds * 0.9975 / 1000)


def test_a_stir_sinogram_keeps_stirs_scale_until_another_is_asked_for(tmp_path):
    path = header(tmp_path, FRAME + CARBON)
    for found in (channel(tmp_path), petmr.pet_channel(petmr.read(path))):
        assert (found.unit, found.parts.scale) == ("counts/mm", 1)
    assert channel(tmp_path, "duration_s = 500").parts.scale == 500
    assert channel(tmp_path, 'decay_to = "scan start"').timing["start_s"] == 3000


def test_an_unknown_start_is_announced_where_it_changes_the_image(tmp_path):
    header(tmp_path)
    assert channel(tmp_path, "duration_s = 60").parts.scale == 60
    with pytest.warns(petmr.PetmrWarning, match="Set start_s"):
        channel(tmp_path, "duration_s = 60\nhalf_life_s = 122")
    assert channel(tmp_path, "duration_s = 60\nhalf_life_s = 122\nstart_s = 0").timing


def test_time_tracer_and_bed_survive_writing(tmp_path):
    scan = petmr.PetScan(
        duration_s=60.5,
        start_s=120,
        half_life_s=122.46,
        branching_fraction=0.9,
        energy_window_kev=(430, 610),
    )
    geometry = replace(GEOMETRY, offset_mm=(0, 0, -19), patient_position="FFS")
    petmr.write(petmr.Sinogram(ONES, geometry, scan=scan), tmp_path / "a.hs")
    with pytest.warns(petmr.PetmrWarning, match="the bed stood at 19 mm"):
        back = petmr.read(tmp_path / "a.hs")
    assert (back.scan, back.geometry.offset_mm) == (scan, (0, 0, -19))


def test_the_bed_places_a_sinogram_as_it_does_list_mode(tmp_path):
    bed = "start horizontal bed position (mm)"
    listed = mmr.write_list_mode(tmp_path, mmr.random_words(), {bed: -19})
    for path, options in ((listed, SMALL), (header(tmp_path, f"{bed} := -19"), {})):
        with pytest.warns(petmr.PetmrWarning, match="the bed stood at -19 mm"):
            assert petmr.read(path, options).geometry.offset_mm == (0, 0, -19)
    assert petmr.read(path, {"offset_mm": (0, 0, 0)}).geometry.offset_mm == (0, 0, 0)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("image duration (sec)[1] := 600", "no 'image relative start time"),
        (f"{CARBON}radionuclide name[1] := ^18^Fluorine", "half-life of 1221.66 s, which is used"),
        ("start vertical bed position (mm) := 80", "of 80 in a.hs is not used"),
        ("originating system := mine\nstart horizontal bed position (mm) := 5", "of 5 in a.hs"),
        ("calibration factor := 2.5e7", "calibration factor of 2.5e.07 in a.hs is not used"),
        ("applied corrections := {randoms, attenuation}", "not undone: randoms, attenuation"),
    ],
)
def test_what_bears_on_the_image_and_is_not_used_is_announced(tmp_path, lines, words):
    with pytest.warns(petmr.PetmrWarning, match=words):
        assert petmr.read(header(tmp_path, lines)).geometry.offset_mm == (0, 0, 0)


def test_each_frame_of_a_data_file_is_read_with_its_own_time(tmp_path):
    second = "image duration (sec)[2] := 30\nimage relative start time (sec)[2] := 3600\n"
    second += f"data offset in bytes[2] := {ONES.nbytes}\nimage scaling factor[2] := 3"
    path = header(tmp_path, f"number of time frames := 2\n{FRAME}{second}")
    np.r_[ONES, 2 * ONES].tofile(tmp_path / "a.s")
    frames = [petmr.read(path, {"frame": frame}) for frame in (1, 2)]
    assert [(each.array.mean(), each.scan.start_s) for each in frames] == [(1, 3000), (6, 3600)]
    for options, words in (({}, "with the key frame, from 1 to 2"), ({"frame": 3}, "no frame 3")):
        with pytest.raises(petmr.InputError, match=words):
            petmr.read(path, options)


def test_a_header_may_describe_one_frame_of_a_longer_file(tmp_path):
    path = header(tmp_path)
    np.r_[ONES, 2 * ONES].tofile(tmp_path / "a.s")
    with pytest.warns(petmr.PetmrWarning, match="taken for later frames"):
        assert petmr.read(path).array.mean() == 1


@pytest.mark.parametrize("unset", ["-1", "0", ""])
def test_an_unset_dimension_comes_from_the_table_or_the_detectors(tmp_path, unset):
    keys = ("Default bin size (cm)", "Distance between rings (cm)", "Number of detectors per ring")

    def read(lines, keys):
        path = header(tmp_path, lines)
        pattern = f"({'|'.join(map(re.escape, keys))}) :=.*"
        path.write_text(re.sub(pattern, rf"\1 := {unset}", path.read_text()))
        return petmr.read(path).geometry

    assert read("", keys) == GEOMETRY
    found = read("originating system := mine", keys[:1])
    assert found.scanner.bin_size_mm == pytest.approx(np.diff(found.bin_offsets_mm).max(), rel=1e-4)


def test_older_names_of_the_timing_keys_are_read(tmp_path):
    geometry = replace(GEOMETRY, tof_bins=3, tof_mashing=5)
    path = tmp_path / "a.hs"
    petmr.write(petmr.Sinogram(np.ones(geometry.shape), geometry), path)
    older = "Number of TOF time bins := 15\nSize of timing bin (ps) := 89\n%TOF mashing factor"
    path.write_text(path.read_text().replace("TOF mashing factor", older))
    found = petmr.read(path).geometry
    assert found.tof_mashing == 5
    assert dict(found.scanner.header_lines)["Size of unmashed TOF time bins (ps)"] == "89"


def test_a_template_shows_its_geometry(tmp_path):
    from petmr_interfile.files import InterfileReader

    path = header(tmp_path)
    (tmp_path / "a.s").write_bytes(b"")
    assert InterfileReader.describe(path)["shape"] == list(GEOMETRY.shape)


def image_header(folder, lines):
    path = folder / "a.hv"
    petmr.write(petmr.Image(np.ones((3, 4, 4)), GEOMETRY.grid((3, 4, 4), 2)), path)
    path.write_text(path.read_text().replace("!END OF", f"{lines}\n!END OF"))
    return path


def test_a_siemens_image_that_was_converted_for_stir_is_read(tmp_path):
    found = petmr.read(image_header(tmp_path, "%SMS-MI version number := 3.4"))
    assert found.grid.voxel_size_mm.tolist() == [2, 2, 2]


def test_each_plane_may_have_its_own_scale(tmp_path):
    found = petmr.read(image_header(tmp_path, "image scaling factor[1] := {1, 2, 4}"))
    assert found.array[:, 1, 2].tolist() == [1, 2, 4]


def test_a_mu_map_that_is_labelled_with_another_position_is_announced(tmp_path):
    header(tmp_path, geometry=replace(GEOMETRY, patient_position="FFS"))
    image_header(tmp_path, "image scaling factor[1] := 0.096")
    with pytest.warns(petmr.PetmrWarning, match="lay HFS, and the study FFS"):
        channel(tmp_path, 'mu_map = "a.hv"')


def test_spect_is_refused_by_name(tmp_path):
    with pytest.raises(petmr.InputError, match="holds SPECT projections"):
        petmr.read(header(tmp_path, "!PET data type :=\n!number of projections := 120"))


def test_stir_reads_the_frame_and_tracer_that_we_write_and_we_read_its_own(stir, tmp_path):
    scan = petmr.PetScan(duration_s=60, start_s=120, half_life_s=500, branching_fraction=0.5)
    petmr.write(petmr.Sinogram(ONES, GEOMETRY, scan=scan), tmp_path / "a.hs")
    data = stir.ProjData.read_from_file(str(tmp_path / "a.hs"))
    data.write_to_file(str(tmp_path / "b.hs"))
    assert petmr.read(tmp_path / "b.hs").scan == scan


def test_a_container_stays_at_the_origin_with_stirs_images(stir, tmp_path):
    import petmr_stir

    path = header(tmp_path, "start horizontal bed position (mm) := -19")
    data = petmr_stir.from_stir(stir.ProjData.read_from_file(str(path)))
    assert data.geometry.offset_mm == (0, 0, 0)
