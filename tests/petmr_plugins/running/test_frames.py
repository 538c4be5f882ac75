"""A dynamic scan, from its list mode to a 4D image."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.catalogue import catalogue
from petmr_plugins.studyfile.framing import Framing
from petmr_plugins.studyfile.loading import with_defaults
from petmr_plugins.studyfile.timeline import checked_frames, windows_of
from tests import moving
from tests.checks import relative_error
from tests.moving import load, on_head, pose, uptake

pytestmark = pytest.mark.filterwarnings("ignore:the head moved")
POSES = [np.eye(4)] * 5 + [pose((6, -5, 6), (5, 0, 2))] * 4
SHARES = [0, 1, 1, 1, 1, 1, 1, 1.5, 1.5]
FRAMES = [[2, 2.1], [2.1, 10], [10, 14], [14, 18]]
SETS = ["--set=align=false", f"--set=channels.pet.frames={FRAMES}"]


@pytest.fixture(scope="module")
def exam(tmp_path_factory):
    activities = [share * uptake() for share in SHARES]
    path = moving.write_exam(tmp_path_factory.mktemp("dynamic"), POSES, activities=activities)
    path.write_text(moving.STUDY.replace("view_mashing = 4", "view_mashing = 7"))
    return path


@pytest.fixture(scope="module")
def result(exam):
    return petmr.reconstruct(load(exam, frames=FRAMES))


def frames_in(folder):
    return np.asarray(nib.load(folder / "pet.nii.gz").dataobj).T


@pytest.mark.parametrize(
    ("value", "windows"),
    [
        ("2x10,1x60", [(5, 15), (15, 25), (25, 85)]),
        (" 2 × 0.5 s; 1MIN ", [(5, 5.5), (5.5, 6), (6, 66)]),
        ([[0, 1], [3, 4.5]], [(0, 1), (3, 4.5)]),
    ],
)
def test_the_ways_to_write_frames(value, windows):
    assert windows_of(checked_frames(value), 5) == windows


@pytest.mark.parametrize(
    "value",
    ["", "6x", "0x5", "3x0", "2x-1", "1h", "9999x1", 30, [10, 20], [[0, 5], [4, 6]], [[0, np.inf]]],
)
def test_frames_that_cannot_be(value):
    with pytest.raises(ValueError, match=r"(?i)give|must last"):
        checked_frames(value)


def test_each_frame_has_its_own_activity_decay_and_pose(result):
    frames = result.frames["pet"]
    assert [[f["start_s"], f["start_s"] + f["duration_s"]] for f in frames.facts] == FRAMES
    assert frames.facts[3]["decay_factor"] == pytest.approx(
        2 ** (16 / moving.HALF_LIFE_S), rel=1e-3
    )
    totals = np.array([on_head(each).sum() for each in frames])
    assert totals[1:] / totals[1] == pytest.approx([1, 1, 1.5], rel=0.015)
    assert totals[0] / totals[1] == pytest.approx(1, rel=0.04)  # of some ten thousand counts
    assert totals[1] * np.mean(SHARES) == pytest.approx(on_head(result["pet"]).sum(), rel=0.03)
    assert relative_error(on_head(frames[2]), on_head(frames[1])) < 0.2
    assert ["motion" in each["corrections"] for each in frames.facts[::3]] == [False, True]
    assert result.record["channels"]["pet"]["frames"] == list(frames.facts)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"frames": "2x10"},
            "frames: frame 2 reaches from 10 to 20 s, but the counts from 0 to 18 s",
        ),
        ({"frames": "9x2"}, "frames: frame 1, from 0 to 2 s, has no counts"),
        ({"frames": [[2, 6]], "time_window_s": [4, 8]}, "but the counts from 4 to 8 s"),
        ({"frames": "1x9", "duration_s": 18}, "duration_s is of the whole scan"),
    ],
)
def test_frames_that_the_scan_cannot_give(exam, keys, message):
    with pytest.raises(petmr.InputError, match=message):
        load(exam, **keys)


def test_frames_keep_the_defaults_of_an_earlier_release(exam):
    study = with_defaults(load(exam, frames=FRAMES[1:2]), 1)
    (facts,) = petmr.reconstruct(study, "none").frames["pet"].facts
    assert facts["corrections"]["PSF"] is None


def test_a_thinned_copy_has_no_frames_and_no_motion(exam, tmp_path):
    (dynamic := exam.with_name("dynamic.toml")).write_text(
        exam.read_text().replace("bins =", 'frames = "1x18"\nmotion = "auto"\nbins =')
    )
    thinned = petmr.load_study(
        petmr.simulate(tmp_path, {"thin": dynamic}), overrides={"align": False}
    )
    assert not thinned.source.framings


def test_frames_need_list_mode(study_file):
    with pytest.raises(petmr.InputError, match="time frames need list mode"):
        load(study_file, frames="2x1", background=None)


def test_a_changed_channel_cannot_have_frames(exam):
    study = load(exam, frames="1x4", motion="none")
    changed = replace(study, channels={"pet": study.channels["pet"].with_parts(randoms=None)})
    with pytest.raises(petmr.InputError, match="its time frames cannot follow"):
        petmr.reconstruct(changed)


def test_frames_resume_one_by_one(cli, exam, result, tmp_path, monkeypatch):
    made, channel = [], Framing.channel

    def noted(self, index, occupied):
        made.append(index)
        if made == [0, 1, 2]:
            raise KeyboardInterrupt
        return channel(self, index, occupied)

    monkeypatch.setattr(Framing, "channel", noted)
    status, _, err = cli("recon", exam, "-o", tmp_path, *SETS)
    assert status != 0
    assert "The finished frames are kept" in err
    assert "did not finish" in cli("recon", exam, "-o", tmp_path, *SETS).err
    (tmp_path / "checkpoint.frames/pet-1.frame.npz").write_bytes(b"PK")
    assert cli("recon", exam, "-o", tmp_path, *SETS, "--resume").status == 0
    assert made == [0, 1, 2, 0, 2, 3]
    assert np.array_equal(frames_in(tmp_path), result.frames["pet"].array)
    assert not list(tmp_path.glob("checkpoint*"))
    assert json.loads((tmp_path / "pet.json").read_text())["FrameTimesStart"] == [2, 2.1, 10, 14]
    assert "already finished" in cli("recon", exam, "-o", tmp_path, *SETS, "--resume").out


def test_frames_on_dask_are_the_same(cli, exam, result, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        outcome = cli(
            "recon", exam, "-o", tmp_path, *SETS, "--scheduler", cluster.scheduler_address
        )
    assert outcome.status == 0, outcome.err
    assert relative_error(frames_in(tmp_path), result.frames["pet"].array) < 1e-4
    assert "has none" in cli("recon", exam, "-o", tmp_path / "b", "--scheduler", "unused").err


def test_mr_is_reconstructed_once_and_guides_each_frame(exam, monkeypatch):
    study, seen = load(exam, frames=FRAMES[2:], motion="none"), []
    grid = petmr.Grid.centred((16, 16, 16), 12)
    data = petmr.resample(study.guides["t1"], grid).array.astype(np.complex64)
    mr = petmr.Channel(grid, petmr.Diagonal(np.ones_like(data)), data, petmr.Gaussian(0.1))

    class Noting(type(petmr.get_prior("mutual-quadratic"))):
        def cautions(self, study):
            seen.append((list(study.channels), list(study.guides)))
            return []

    joint = replace(study, channels={**study.channels, "t2": mr}, guides={})
    petmr.reconstruct(joint, Noting(strength={"t2": 2}))
    assert seen == [(["pet", "t2"], []), *[(["pet"], ["pet-sum", "t2"])] * 2]


@pytest.fixture(scope="module")
def one_frame(exam):
    return load(exam, frames=FRAMES[3:], max_ring_difference=5)


@pytest.mark.filterwarnings("ignore::petmr_plugins.PetmrWarning")
@pytest.mark.parametrize("prior", ["bowsher", "rdp", "kernel-em", "fbsem-net"])
def test_other_priors_take_motion_and_frames(one_frame, prior):
    (entry,) = (each for each in catalogue()["priors"] if each["name"] == prior)
    if entry["unavailable"]:
        pytest.skip(entry["unavailable"])
    found = petmr.reconstruct(one_frame, prior)
    assert np.corrcoef(on_head(found.frames["pet"][0]), uptake()[moving.inside()])[0, 1] > 0.6
