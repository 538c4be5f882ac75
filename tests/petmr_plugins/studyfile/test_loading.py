import re
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.studyfile.method import choose_method
from tests.checks import random_array, relative_error


def append(path, text):
    path.write_text(path.read_text() + text)


def forget_position(study_file):
    for header in study_file.parent.glob("*.h[sv]"):
        header.write_text(re.sub("patient .*\n", "", header.read_text()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_give_the_same_study(study_file, study, encoding):
    for path in (study_file, *study_file.parent.glob("*.h[sv]")):
        path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    channel = petmr.load_study(study_file).channels["pet"]
    assert np.array_equal(channel.data, study.channels["pet"].data)


def test_an_offset_moves_pet_together_with_its_interfile_mu_map(study_file, study):
    overrides = {"channels.pet.offset_mm": [3, -4, 5]}
    moved, still = petmr.load_study(study_file, overrides=overrides), study.channels["pet"]
    assert moved.channels["pet"].grid.matches(still.grid.shifted((3, -4, 5)))
    assert relative_error(moved.channels["pet"].blank(), still.blank()) < 1e-6


def test_pet_takes_the_patient_position_from_mr(study_file, scan):
    forget_position(study_file)
    prone = replace(scan[0]["t1.h5"], patient_position="HFP")
    petmr.write(prone, study_file.with_name("t1.h5"), overwrite=True)
    grid = petmr.load_study(study_file).channels["pet"].grid
    assert np.allclose(grid.directions, -np.eye(3)[::-1])


def test_an_assumed_position_is_announced_once_and_recorded(study_file):
    forget_position(study_file)
    with pytest.warns(petmr.PetmrWarning, match="head first and supine is assumed") as caught:
        study = petmr.load_study(study_file, channels=["pet"])
    assert len(caught) == 1
    assert petmr.reconstruct(study, "none").record["warnings"] == [str(caught[0].message)]


def test_the_pet_grid_can_be_chosen(study_file, truth):
    overrides = {"channels.pet.voxel_size_mm": [5, 6, 6], "channels.pet.shape": [7, 22, 22]}
    image = petmr.reconstruct(petmr.load_study(study_file, overrides=overrides), "none")["pet"]
    assert image.grid.shape == (7, 22, 22)
    expected = petmr.resample(truth["pet"], image.grid).array
    assert image.array.sum() == pytest.approx(expected.sum(), rel=0.06)


def test_guides_and_given_coil_maps_are_read(study_file, truth):
    petmr.write(truth["t1"], study_file.with_name("anatomy.nii.gz"))
    np.save(study_file.with_name("maps.npy"), random_array((3, *truth["t1"].grid.shape)))
    append(study_file, 'coil_maps = "maps.npy"\n[guides.anatomy]\nimage = "anatomy.nii.gz"\n')
    study = petmr.load_study(study_file, overrides={"guides.anatomy.offset_mm": [0, 0, 2]})
    assert study.guides["anatomy"].grid.matches(truth["t1"].grid.shifted((0, 0, 2)))
    assert "Coil maps: given" in study.channels["t1"].description


def test_settings_belong_to_the_plugin_that_they_were_written_for(study_file):
    append(study_file, "[prior]\nstrength = 2\n[solver]\niterations = 3\nmr_steps = 9\n")
    study = petmr.load_study(study_file, channels=["pet"], overrides={"prior.strength.pet": 5})

    def method(prior):
        return choose_method(study.source, prior, None, study.channels, ())[:2]

    for name in (None, "mutual-quadratic"):
        prior, solver = method(name)
        assert (prior.strength, solver.mr_steps) == ({"pet": 5, "*": 2}, 9)
    assert method("quadratic")[0].strength == 1
    assert method("none")[1].iterations == 3


def test_channels_that_touch_only_through_a_third_are_one_study(study):
    t1 = study.channels["t1"]
    chain = {f"mr{n}": replace(t1, grid=t1.grid.shifted((100 * n, 0, 0))) for n in (0, 2, 1)}
    assert len(petmr.Study(chain).channels) == 3
    del chain["mr1"]
    with pytest.raises(petmr.InputError, match=r"'mr2' .* does not overlap 'mr0'"):
        petmr.Study(chain)


def test_channels_that_disagree_on_the_patients_position_are_noticed(study_file, scan):
    feet_first = replace(scan[0]["t1.h5"], patient_position="FFS")
    petmr.write(feet_first, study_file.with_name("t1.h5"), overwrite=True)
    with pytest.warns(petmr.PetmrWarning, match="position HFS, and another channel FFS"):
        petmr.load_study(study_file)


def test_one_value_keeps_serving_the_names_that_an_override_omits():
    assert [petmr.for_channel({"pet": 5, "*": 2}, name, 1) for name in ("pet", "guide")] == [5, 2]
