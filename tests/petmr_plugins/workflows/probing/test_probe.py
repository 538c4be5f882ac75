import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petmr_plugins as petmr
from petmr_plugins.workflows.probing.lesions import Lesion, with_lesions
from petmr_plugins.workflows.probing.sites import sites
from tests.checks import relative_error, rotation

ONE_KIND = {"sizes_mm": 14, "contrasts": 1, "repeats": 2}


@pytest.fixture(scope="module")
def slice_study(tmp_path_factory):
    settings = {"dimensions": 2, "channels": ["pet", "t1"], "voxel_mm": 3, "lesions": 0}
    path = petmr.simulate(tmp_path_factory.mktemp("slice"), settings | {"acceleration": 2})
    return petmr.load_study(path)


def row(found, name, prior):
    (only,) = found.record["channels"][name]["results"][prior]
    return only


@given(st.floats(6, 20), st.integers(0, 9))
def test_a_lesion_has_the_volume_of_a_ball_on_any_grid(size_mm, seed):
    turn = np.eye(4)
    turn[:3, :3] = rotation(seed)
    grid = petmr.Grid.centred((14, 30, 24), (3, 1.2, 2)).moved(turn)
    indices, shares = Lesion((1, -2, 0.5), size_mm, 1).voxels(grid)
    assert shares.sum() * 7.2 == pytest.approx(np.pi * size_mm**3 / 6, 0.04)
    middle = shares @ grid.positions(np.transpose(indices)) / shares.sum()
    assert np.allclose(middle, (1, -2, 0.5), atol=0.15)


@pytest.mark.parametrize("count", [1, 0.01])
def test_pet_gets_poisson_counts_of_the_size_that_its_data_has(study, count):
    pet = study.channels["pet"]
    noise = petmr.Poisson(count * pet.noise.background)
    pet, lesion = replace(pet, data=count * pet.data, noise=noise), Lesion((0, 0, 0), 30, 2)
    image, (indices, shares) = np.zeros(pet.grid.shape), lesion.voxels(pet.grid)
    image[indices] = 2 * pet.intensity * shares
    means = pet.operator(image)
    added, again = (
        with_lesions(pet, [lesion], np.random.default_rng(seed)).data - pet.data for seed in (0, 1)
    )
    assert added.sum() == pytest.approx(means.sum(), 0.02)
    assert np.sum((added - again) ** 2) / 2 == pytest.approx(count * means.sum(), 0.25)


def test_mr_gets_the_lesion_in_the_phase_of_its_tissue():
    grid = petmr.Grid.centred((1, 30, 30), 2)
    data = 5 * np.exp(1j * (2 + 0.01 * grid.positions()[..., 0]))
    mr = petmr.Channel(grid, petmr.Diagonal(np.ones(grid.shape, complex)), data, petmr.Gaussian(1))
    found = with_lesions(mr, [Lesion((0, 0, 0), 12, 0.5)], None).data
    assert found[0, 15, 15] == pytest.approx(1.5 * data[0, 15, 15], 1e-3)
    assert relative_error(found[0, :9], data[0, :9]) < 1e-6


def test_sites_lie_apart_in_uniform_tissue(slice_study):
    truth = petmr.read(slice_study.source.path.parent / "truth" / "pet.nii.gz")
    centres = sites(slice_study, [14, 8], 2)
    assert len(centres) == 4
    for centre in centres:
        values = truth.array[Lesion(tuple(centre), 6, 1).core(truth.grid)[0]]
        assert values.std() < 0.25 * values.mean()
        assert sorted(np.linalg.norm(np.subtract(centres, centre), axis=1))[1] >= 18


class Copying(petmr.Prior):
    """It pulls PET towards the T1 image."""

    def penalty(self, study, images, name):
        channel, t1 = study.channels[name], study.channels["t1"]
        copy = petmr.resample(petmr.Image(np.abs(images["t1"]), t1.grid), channel.grid).array
        weight = 50 if name == "pet" else 1e-6
        centre = (copy * channel.intensity / t1.intensity).astype(channel.operator.dtype)
        return petmr.ProximityPenalty(centre, weight * channel.curvature)


def test_it_catches_a_prior_that_copies_and_clears_no_prior(slice_study):
    found = petmr.probe(slice_study, Copying(), None, ONE_KIND)
    assert row(found, "t1", "Copying")["cross_talk"]["pet"] > 0.4
    assert row(found, "t1", "none")["cross_talk"] == {"pet": 0}
    assert row(found, "pet", "none")["cross_talk"] == {"t1": 0}
    verdict = " ".join(found.record["verdict"])
    assert "Lesions in t1 LEAK into pet" in verdict
    assert "Copying FADES lesions in pet" in verdict


def test_it_agrees_with_a_simulation_whose_truth_holds_the_lesion(tmp_path):
    """The simulation draws it on a finer grid, and shares no code with the probe."""
    settings = {"dimensions": 2, "channels": ["pet", "t1"], "voxel_mm": 2.5, "counts": 2e7}
    settings |= {"acceleration": 2, "lesion_mm": 14, "lesions": {"pet": 1, "t1": 1}}
    whole, bare = (
        petmr.load_study(petmr.simulate(tmp_path / name, settings | more))
        for name, more in (("whole", {}), ("bare", {"lesion_contrast": 1}))
    )
    images = [petmr.reconstruct(each, "quadratic") for each in (whole, bare)]
    for name, channel in bare.channels.items():
        truths = [
            petmr.read(tmp_path / each / "truth" / f"{name}.nii.gz") for each in ("whole", "bare")
        ]
        added = petmr.resample(
            petmr.Image(truths[0].array - truths[1].array, truths[0].grid), channel.grid
        ).array
        core = added >= added.max() / 2
        change = np.abs(images[0][name].array) - np.abs(images[1][name].array)
        centre = np.average(channel.grid.positions()[core], axis=0, weights=added[core])
        asked = {"sizes_mm": 14, "contrasts": float(added.max()) / channel.intensity}
        found = petmr.probe(bare, "quadratic", None, asked | {"centres_mm": [centre.tolist()]})
        wanted = change[core].mean() / added[core].mean()
        assert row(found, name, "quadratic")["recovered"] == pytest.approx(wanted, abs=0.05)


def test_a_shift_changes_a_joint_result_and_no_separate_one(slice_study):
    settings = ONE_KIND | {"shift_mm": [4, 0, 0]}
    joint, separate = (
        petmr.probe(slice_study, prior, None, settings).record["shift"]
        for prior in ("mutual-quadratic", "none")
    )
    assert (joint["channel"], separate["changes"]) == ("pet", {"pet": 0, "t1": 0})
    assert joint["changes"]["pet"] > 0.03


def test_the_command_writes_its_record_and_report(cli, study_file, tmp_path):
    out = tmp_path / "out"
    arguments = ["probe", study_file, "-o", out, "--prior", "quadratic", "--shift-mm", "[3,0,0]"]
    arguments += ["--set", "probe.sizes_mm=8", "--set", "probe.contrasts.pet=2"]
    done = cli(*arguments, "--set", "solver.iterations=2")
    record = json.loads((out / "probe.json").read_text())
    assert (done.status, record["format"], record["format_version"]) == (0, "petmr-probe", 1)
    assert record["settings"]["solver"]["iterations"] == 2
    assert {each["contrast"] for each in record["channels"]["pet"]["lesions"]} == {2}
    assert all(line in done.out for line in record["verdict"])
    assert (out / "report.html").read_text().count("<img") == 3
    assert "already exists" in cli(*arguments).err
    described = json.loads(cli("info", out, "--json").out)["files"]["probe.json"]
    assert described["verdict"] == record["verdict"]


def test_lesions_that_overlap_are_refused(study):
    settings = {"sizes_mm": 16, "contrasts": 1, "centres_mm": [[0, 0, 0], [2, 0, 0]]}
    with pytest.raises(petmr.InputError, match="overlap"):
        petmr.probe(study, "none", None, settings)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("probe.size_mm=8", "sizes_mm"),
        ("probe.sizes_mm=[]", "probe.sizes_mm"),
        ("probe.contrasts=-1", "probe.contrasts"),
        ("probe.contrasts.pt=1", "names 'pt'"),
        ("probe.sizes_mm=90", "has room for 0 of 2"),
        ("probe.centres_mm=[[0,0,0]]", "1 places for 6 kinds"),
        (f"probe.centres_mm={[[0, 0, 900]] * 6}", "does not see a lesion"),
        ("probe.shifted=t1", "needs a distance"),
        ("probe.shifted=t3", "no channel of this run"),
    ],
)
def test_bad_settings_are_named_and_nothing_is_written(cli, study_file, tmp_path, setting, message):
    refused = cli("probe", study_file, "-o", tmp_path / "out", "--set", setting)
    assert (refused.status, (tmp_path / "out").exists()) == (2, False)
    assert message in refused.err
