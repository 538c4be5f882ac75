import json
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.contest.scores import load_truths
from petmr_plugins.workflows.simulation.acquisition import PHASE_SLOPE, coil_maps
from tests.checks import relative_error
from tests.phantoms import rods

COARSE = {"voxel_mm": 4, "slab_mm": 24, "acceleration": 2, "coils": 3}
FLAT = {"dimensions": 2, "voxel_mm": 3}


def simulated(folder, settings):
    study = petmr.load_study(petmr.simulate(folder, settings))
    return study, load_truths(folder / "study.toml", study.channels)


@pytest.mark.parametrize("settings", [FLAT, COARSE], ids=["2D", "3D"])
def test_the_truth_explains_the_data_but_is_not_what_made_it(tmp_path, settings):
    changes = {"counts": 3e5, "scatter": 0.2, "randoms": 0.25, "snr": 1e5, "phase": "smooth"}
    study, truths = simulated(tmp_path, settings | changes)
    assert all(c.grid.matches(truths[name].image.grid) for name, c in study.channels.items())
    pet = study.channels["pet"]
    expected = pet.operator(truths["pet"].image.array) + pet.noise.background
    assert np.mean((pet.data - expected) ** 2 / expected) == pytest.approx(1, abs=0.06)
    assert (pet.data.sum(), pet.noise.background.sum()) == pytest.approx(
        (3e5, 0.45 * 3e5), rel=0.01
    )
    for name in ("t1", "t2"):
        kspace, truth = petmr.read(tmp_path / f"{name}.h5"), truths[name].image
        drift = np.exp(1j * truth.grid.positions() @ PHASE_SLOPE)
        model = petmr.mr_encoding(kspace.trajectory, coil_maps(truth.grid, len(kspace.samples)))
        assert 0.005 < relative_error(model(truth.array * drift), kspace.samples) < 0.12


def test_settings_reach_the_data(tmp_path):
    settings = {"sampling": {"t1": "radial", "t2": "cartesian"}, "spokes": 9, "acceleration": 2.5}
    study, truths = simulated(tmp_path, FLAT | settings | {"coils": 2, "snr": 20, "psf_fwhm_mm": 6})
    t1, t2 = study.channels["t1"], study.channels["t2"]
    assert t1.data.shape[:2] == (2, 9)
    assert t2.data.shape[1] == round(t2.grid.shape[1] / 2.5)
    assert t2.noise.std == pytest.approx(truths["t2"].image.intensity / 20, rel=0.15)
    assert study.channels["pet"].corrections["PSF"] == "Gaussian, 6 mm"


def test_the_seed_changes_the_noise_alone(tmp_path):
    (one, first), (again, _), (two, second) = (
        simulated(tmp_path / str(index), FLAT | {"seed": seed})
        for index, seed in enumerate((0, 0, 1))
    )
    for name, channel in one.channels.items():
        assert np.array_equal(channel.data, again.channels[name].data)
        assert channel.data.shape == two.channels[name].data.shape
        assert not np.array_equal(channel.data, two.channels[name].data)
        assert np.array_equal(first[name].image.array, second[name].image.array)


def test_each_lesion_shows_in_its_own_channel_alone_and_pet_can_lie_off(tmp_path):
    settings = {
        "dimensions": 2,
        "voxel_mm": 2,
        "lesions": {"t1": 0, "t2": 1},
        "shift_mm": [6, 0, 0],
    }
    _, truths = simulated(tmp_path, settings | {"lesion_contrast": {"pet": 3}})
    lesions = json.loads((tmp_path / "truth" / "lesions.json").read_text())
    assert set(lesions) == {"pet", "t2"}
    for (name, truth), lesion in ((pair, key) for pair in truths.items() for key in lesions):
        region = truth.regions[f"{lesion}_lesion"]
        contrast = np.median(truth.image.array[region]) / np.median(
            truth.image.array[truth.regions["white"]]
        )
        assert contrast == pytest.approx(
            {"pet": 3, "t2": 1.8}[name] if name == lesion else 1, rel=0.1
        )
        centre = np.multiply(lesions[lesion]["centre_ras_mm"], (-1, -1, 1))
        centre[0] += 6 * (name == "pet")
        assert truth.image.grid.positions()[region].mean(axis=0) == pytest.approx(centre, abs=1)


def test_from_a_label_map_and_from_a_pair(cli, tmp_path):
    grid = petmr.Grid.centred((10, 60, 60), 2, (30, -20, 100))
    x, y, _ = np.moveaxis(grid.positions() - grid.centre_mm, -1, 0)
    labels = np.select(
        [np.hypot(x, y) < 35, np.hypot(x, y) < 45, np.hypot(x, y) < 50], [41, 1005, 515]
    )
    petmr.write(petmr.Image(labels, grid), tmp_path / "labels.nii")
    _, truths = simulated(tmp_path / "a", FLAT | {"labels": tmp_path / "labels.nii"})
    grey, white = (
        np.median(truths["pet"].image.array[truths["pet"].regions[n]]) for n in ("grey", "white")
    )
    assert grey / white == pytest.approx(4, rel=0.05)
    for name, values in (("pet", (1, 4, 0.2)), ("mr", (1, 0.5, 1.6))):
        petmr.write(rods(petmr.Grid.centred((6, 60, 60), 2), *values), tmp_path / f"{name}.nii")
    pair = [
        "--pet",
        tmp_path / "pet.nii",
        "--mr",
        tmp_path / "mr.nii",
        "--dimensions",
        2,
        "--lesions",
        0,
    ]
    assert cli("simulate", "-o", tmp_path / "b", *pair).status == 0
    mr = petmr.read(tmp_path / "b" / "truth" / "mr.nii.gz")
    assert relative_error(mr.array, rods(mr.grid, 1, 0.5, 1.6).array) < 0.15
    assert (
        "not a label map"
        in cli("simulate", "-o", tmp_path / "c", "--labels", tmp_path / "mr.nii").err
    )


def test_thinning_keeps_poisson_counts_and_the_images_unit(study_file, study, truth, tmp_path):
    with study_file.open("a") as file:
        file.write("offset_mm = [1, 0, 0]\n[prior]\nstrength = 2\n")
    thin = petmr.load_study(
        petmr.simulate(tmp_path / "thin", {"thin": study_file, "dose": 0.25, "acceleration": 1.25})
    )
    pet, full = thin.channels["pet"], study.channels["pet"]
    assert (pet.data <= full.data).all()
    expected = pet.operator(truth["pet"].array) + pet.noise.background
    assert (
        relative_error(4 * expected, full.operator(truth["pet"].array) + full.noise.background)
        < 1e-5
    )
    assert np.mean((pet.data - expected) ** 2 / expected) == pytest.approx(1, abs=0.03)
    assert thin.channels["t1"].data.shape[1] == round(study.channels["t1"].data.shape[1] / 1.25)
    assert thin.channels["t1"].grid.matches(study.channels["t1"].grid.shifted((1, 0, 0)))
    assert thin.source.prior == {"strength": 2}


def test_thinned_spokes_stay_evenly_spread(tmp_path):
    source = petmr.simulate(tmp_path / "a", COARSE | {"channels": ["t2"], "spokes": 12})
    petmr.simulate(tmp_path / "b", {"thin": source, "acceleration": 3})
    ends = petmr.read(tmp_path / "b" / "t2.h5").trajectory[:, -1]
    assert np.diff(np.unique(np.arctan2(ends[:, 1], ends[:, 2]).round(4))) == pytest.approx(
        [np.pi / 4] * 3, abs=1e-3
    )
    assert (tmp_path / "b" / "truth" / "t2.nii.gz").exists()


def test_thinning_counts_the_tables_travel_once(tmp_path):
    source = petmr.simulate(tmp_path / "a", COARSE | {"channels": ["t1", "t2"]})
    for name, height in (("t1.h5", 10), ("t2.h5", 14)):
        kspace = replace(petmr.read(source.with_name(name)), table_mm=(0, 0, height))
        petmr.write(kspace, source.with_name(name), overwrite=True)
    with pytest.warns(petmr.PetmrWarning, match="the table moved"):
        thin = petmr.simulate(tmp_path / "b", {"thin": source})
    assert petmr.load_study(thin).channels["t2"].grid.matches(kspace.grid.shifted((0, 0, -4)))


def test_rescaled_prompts_cannot_be_thinned(study_file, scan, tmp_path):
    prompts = scan[0]["prompts.hs"]
    petmr.write(
        replace(prompts, array=1.5 * prompts.array),
        study_file.with_name("prompts.hs"),
        overwrite=True,
    )
    with pytest.raises(petmr.InputError, match="not whole counts"):
        petmr.simulate(tmp_path / "thin", {"thin": study_file, "dose": 0.5})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set cuonts=5", "Did you mean 'counts'?"),
        ("--scatter 0.6 --randoms 0.4", "no true counts"),
        ("--set snr.t3=5", "names 't3', which is not in the study"),
        ("--dose 0.5", "for thinning"),
        ("--dimensions 2 --acceleration 50", "too few lines"),
        ("--dimensions 2 --set height_mm=300", "outside the anatomy"),
        ("--dimensions 2 --lesions 20 --set lesion_mm=40", "no room"),
    ],
)
def test_bad_settings_are_named_and_leave_nothing(cli, tmp_path, options, words):
    status, _, err = cli("simulate", "-o", tmp_path / "out", *options.split())
    assert (status, words in err, (tmp_path / "out").exists()) == (2, True, False), err
