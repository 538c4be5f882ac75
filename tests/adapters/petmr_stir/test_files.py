"""Files that STIR wrote, as we read them; and ours, as STIR does."""

import re
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_stir import channel_from_stir, to_stir
from petmr_stir.containers import STIR
from tests.checks import random_array, relative_error
from tests.phantoms import GEOMETRY

POSITIONS = ["HFS", "HFP", "FFS", "FFP"]
GRID = GEOMETRY.grid((5, 8, 7), (4, 3, 2))
IMAGE = petmr.Image(np.abs(random_array(GRID.shape)), GRID)


def edited(folder, old, new):
    petmr.write(IMAGE, path := folder / "a.hv")
    path.write_text(re.sub(old, new, path.read_text()))
    return path


def write_by_itk(stir, image, path):
    if not hasattr(stir, "ITKOutputFileFormat"):
        pytest.skip("this STIR has no ITK")
    with STIR.calling():
        stir.ITKOutputFileFormat().write_to_file(str(path), image)
    return path


def projection_by_stir(stir, geometry, path):
    data, image = to_stir(petmr.Sinogram(np.ones(geometry.shape), geometry)), STIR.load(str(path))
    pair = stir.ProjectorByBinPairUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
    channel = channel_from_stir(data, pair, image)
    return channel.operator(image.as_array()) / channel.grid.voxel_size_mm[2]


def blob(geometry):
    """Off centre along all axes."""
    grid = geometry.grid()
    distance = np.linalg.norm(grid.positions() - geometry.offset_mm - (9, -12, 3), axis=-1)
    return petmr.Image(np.exp(-((distance / 9) ** 2)), grid, "counts/mm")


@pytest.mark.parametrize(
    "lines",
    [
        "image scaling factor[1] := 1\nquantification units := 2.5",
        "image scaling factor[1] := 2.5\nquantification units := 2.5",
        "image scaling factor[1] := {1,2,3,4,5}\nquantification units := 1",
        "image scaling factor[1] := 2.5\nimage scaling factor[1] :=",
    ],
)
def test_scale_factors_are_stirs(stir, tmp_path, lines):
    path = edited(tmp_path, "!END", f"{lines}\n!END")
    theirs = STIR.load(str(path)).as_array()
    assert theirs.sum() > 2 * IMAGE.array.sum()
    assert np.allclose(petmr.read(path).array, theirs)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (r"\Z", "image scaling factor[1] := 3\n", "goes on after its end, with image scaling"),
        (r"\[2\] := -12\n.*", "[2] := 30", "first pixel offsets in x and y"),
    ],
)
def test_keys_that_stir_passes_over_are_announced(stir, tmp_path, old, new, words):
    theirs = STIR.load(str(path := edited(tmp_path, old, new)))
    assert np.array_equal(theirs.as_array(), IMAGE.array)
    assert theirs.get_origin().y() == 0
    with pytest.warns(petmr.PetmrWarning, match=words):
        petmr.read(path)


@pytest.mark.parametrize("position", POSITIONS)
def test_a_converted_image_projects_in_stir_as_it_does_here(stir, tmp_path, cli, position):
    geometry = replace(GEOMETRY, patient_position=position)
    image = blob(geometry)
    expected = petmr.pet_projector(geometry, image.grid)(image.array)
    # As a converter from DICOM stores it, which are the axes of FFP; and with the bed at 40 mm.
    stored = petmr.resample(image, replace(geometry, patient_position="FFP").grid())
    petmr.write(replace(stored, grid=stored.grid.shifted((0, 0, 40))), tmp_path / "a.nii")
    keys = (f"patient_position={position}", "stir_scale=true", "offset_mm=[0, 0, 40]")
    cli("convert", tmp_path / "a.nii", tmp_path / "a.hv", *(f"--set={key}" for key in keys))
    assert relative_error(projection_by_stir(stir, geometry, tmp_path / "a.hv"), expected) < 0.15


def test_axes_that_suit_another_position_are_announced(stir):
    mu_map = replace(blob(replace(GEOMETRY, patient_position="FFP")), unit="1/cm")
    with pytest.warns(petmr.PetmrWarning, match="lay FFP, to go by its axes"):
        to_stir(mu_map)
    theirs = to_stir(mu_map, patient_position="HFS").as_array()
    assert np.allclose(theirs, blob(GEOMETRY).array, atol=1e-5)


def test_a_written_reconstruction_keeps_its_times_for_stir(stir, tmp_path):
    from petmr_interfile.files import ImageWriter

    scan = petmr.PetScan(duration_s=60, start_s=30, half_life_s=1221, energy_window_kev=(430, 610))
    with pytest.warns(petmr.PetmrWarning, match="includes the bed's 40 mm"):
        ImageWriter().write_for(
            replace(IMAGE, modality="pet"), tmp_path / "a.hv", petmr.Exam(bed_mm=40), scan
        )
    image = STIR.load(str(tmp_path / "a.hv"))
    exam = image.get_exam_info()
    frames = exam.get_time_frame_definitions()
    assert (frames.get_start_time(1), frames.get_end_time(1)) == (30, 90)
    assert (exam.get_low_energy_thres(), exam.get_radionuclide().get_half_life()) == (430, 1221)


def study_with_guide(folder, geometry, keys=""):
    petmr.write(petmr.Sinogram(np.ones(geometry.shape), geometry), folder / "a.hs", overwrite=True)
    (folder / "study.toml").write_text(
        f'[channels.pet]\nmodality = "pet"\ndata = "a.hs"\n[guides.g]\nimage = "a.nii"\n{keys}'
    )
    return petmr.load_study(folder / "study.toml")


@pytest.mark.parametrize("position", POSITIONS)
def test_the_offset_that_is_advised_puts_stirs_nifti_in_place(stir, tmp_path, position):
    geometry = replace(GEOMETRY, patient_position=position)
    image = replace(blob(geometry), grid=geometry.grid().shifted((1, -1, 0)))
    write_by_itk(stir, to_stir(image), tmp_path / "a.nii")
    with pytest.warns(petmr.PetmrWarning, match="origin in an end plane") as said:
        study_with_guide(tmp_path, geometry)
    advice = re.search(r"offset_mm = \[.*?\]", str(said[0].message))[0]
    assert study_with_guide(tmp_path, geometry, advice).guides["g"].grid.matches(image.grid)


def test_no_offset_is_advised_for_a_nifti_that_stir_mirrored(stir, tmp_path):
    write_by_itk(stir, to_stir(blob(GEOMETRY)), tmp_path / "a.nii")
    with pytest.warns(petmr.PetmrWarning, match="mirrored too: give its .hv"):
        study_with_guide(tmp_path, replace(GEOMETRY, patient_position="FFS"))


@pytest.mark.parametrize("suffix", [".mhd", ".mha", ".nrrd", ".nhdr"])
def test_itks_other_formats_get_the_way_to_convert(stir, tmp_path, suffix):
    with pytest.raises(petmr.InputError, match="Save it as NIfTI"):
        petmr.read(write_by_itk(stir, to_stir(IMAGE), tmp_path / f"a{suffix}"))


def test_planes_that_do_not_count_from_0_lie_where_stir_projects_them(stir):
    image = blob(GEOMETRY)
    (planes, rows, columns), usual = image.grid.shape, to_stir(image)
    first = stir.make_IntCoordinate(-(planes // 2), -(rows // 2), -(columns // 2))
    last = stir.make_IntCoordinate(planes // 2, (rows - 1) // 2, (columns - 1) // 2)
    theirs = stir.FloatVoxelsOnCartesianGrid(
        usual.get_exam_info(),
        stir.IndexRange3D(first, last),
        usual.get_origin(),
        usual.get_voxel_size(),
    )
    data = to_stir(petmr.Sinogram(np.ones(GEOMETRY.shape), GEOMETRY))
    pair = stir.ProjectorByBinPairUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
    channel = channel_from_stir(data, pair, theirs)
    expected = petmr.pet_projector(GEOMETRY, image.grid)(image.array)
    assert relative_error(channel.operator(image.array), expected) < 0.15
    assert channel.grid.matches(image.grid)
