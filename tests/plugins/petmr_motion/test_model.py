"""From list mode to a trace, and to a sharp image."""

import json

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_motion.smoothing import smoothed
from tests import moving
from tests.checks import relative_error
from tests.moving import load, on_head, pose

pytestmark = pytest.mark.filterwarnings("ignore:(the head moved|the image is labelled)")
NOD, TURN = pose((2, -5, 6), (5, 0, 2)), pose((-14, 3, -4), (-2, 3, 9))
POSES = np.repeat([np.eye(4), NOD, TURN], 4, axis=0)
HEAD = petmr.RigidBody.of(moving.GRID.positions()[moving.inside()])
BOTH_MAPS = ["mu.nii", "plate.nii"]


@pytest.fixture(scope="module")
def restless(tmp_path_factory):
    return moving.write_exam(tmp_path_factory.mktemp("restless"), POSES, plate=True)


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    return moving.write_exam(tmp_path_factory.mktemp("still"), [np.eye(4)] * 12, plate=True)


def errors_mm(trace, poses):
    return HEAD.distance_mm(trace.poses[trace.at(2 * np.arange(len(poses)) + 1)], np.array(poses))


def image_of(study):
    image = petmr.reconstruct(study, "none")["pet"]
    return on_head(petmr.Image(petmr.GaussianBlur(image.grid, 8)(image.array), image.grid))


def write_trace(path, poses, sign=1):
    trace = petmr.Trace(
        2.0 * np.arange(len(poses) + 1), HEAD.poses(sign * HEAD.parameters(poses)), HEAD
    )
    path.write_text(trace.text())
    return path


def test_motion_is_found_and_corrected(restless, still):
    with pytest.warns(
        petmr.PetmrWarning, match=r"the head moved by up to 1\d\.\d mm, which is corr"
    ):
        study = load(restless, mu_map=BOTH_MAPS)
    pet = study.channels["pet"]
    assert errors_mm(pet.trace, POSES).mean() < 0.7
    assert "from the counts, every 2 s" in pet.corrections["motion"]
    assert pet.parts.prompts.events is None
    wanted = image_of(load(still, mu_map=BOTH_MAPS))
    assert image_of(study).sum() == pytest.approx(wanted.sum(), rel=0.01)
    assert relative_error(image_of(study), wanted) < 0.06
    blurred = load(restless, mu_map=BOTH_MAPS, motion="none")
    assert blurred.channels["pet"].trace is None
    assert relative_error(image_of(blurred), wanted) > 0.15


def test_a_still_head_keeps_its_counts_as_they_are(still):
    pet, plain = (load(still, motion=word).channels["pet"] for word in ("auto", "none"))
    assert pet.trace.distances_mm.max() < 0.7
    assert "motion" not in pet.corrections
    assert np.array_equal(pet.data, plain.data)


def test_the_hardware_stays_and_the_patients_map_moves(tmp_path):
    """The model of the true activity must give the counts in each direction of view."""
    poses = np.array([pose((-25, 0, 0), (0, 0, 30))] * 3)
    study_file = moving.write_exam(tmp_path, poses, plate=True)
    keys = {"mu_map": BOTH_MAPS, "motion": write_trace(tmp_path / "trace.tsv", poses)}
    pet = load(study_file, **keys).channels["pet"]
    truth = petmr.resample(petmr.Image(moving.uptake(), moving.GRID), pet.grid).array
    trues, net = (
        each.reshape(12, -1).sum(axis=1, dtype=float)
        for each in (pet.operator(truth), pet.data - pet.noise.background)
    )
    assert np.ptp(net / trues) < 0.04 * np.mean(net / trues)
    assert np.ptp(net) > 0.3 * net.mean()


def test_a_later_window_lies_where_the_scan_began(restless):
    pet = load(restless, time_window_s=[16, 24]).channels["pet"]
    assert errors_mm(pet.trace, POSES)[8:].mean() < 1.2
    assert (
        np.corrcoef(on_head(petmr.Image(pet.pilot(), pet.grid)), moving.uptake()[moving.inside()])[
            0, 1
        ]
        > 0.85
    )


def test_a_trace_is_used_and_held_against_the_counts(restless, tmp_path):
    right, wrong = (write_trace(tmp_path / f"{s}.tsv", POSES, s) for s in (1, -1))
    study = load(restless, motion=right)
    assert errors_mm(study.channels["pet"].trace, POSES).max() < 1e-3
    assert "from 1.tsv; in 3 poses" in study.channels["pet"].corrections["motion"]
    assert str(right) in [each["path"] for each in study.source.inputs]
    with pytest.warns(
        petmr.PetmrWarning, match=r"-1.tsv differs by \d+\.\d mm from the motion that"
    ):
        load(restless, motion=wrong)


def test_a_short_trace_is_refused_at_once(cli, restless, tmp_path):
    short = write_trace(tmp_path / "short.tsv", POSES[:9])
    status, _, err = cli(
        "recon", restless, "-o", tmp_path / "out", f"--set=channels.pet.motion={short}"
    )
    assert status == 2
    assert "short.tsv: reaches from 0 to 18 s, but the counts from 0 to 24 s" in err
    assert not (tmp_path / "out").exists()


def test_motion_needs_list_mode(study_file):
    with pytest.raises(petmr.InputError, match="only in list mode"):
        load(study_file, motion="auto")
    with pytest.raises(petmr.InputError, match="motion cannot be 'yes'"):
        load(study_file, motion="yes")


def test_a_saved_trace_gives_the_same_image(cli, restless, tmp_path):
    quick = ["--prior=none", "--set=align=false"]
    assert cli("recon", restless, "-o", tmp_path / "a", *quick).status == 0
    given = f"--set=channels.pet.motion={tmp_path / 'a/pet.motion.tsv'}"
    assert cli("recon", restless, "-o", tmp_path / "b", *quick, given).status == 0
    assert relative_error(*(on_head(petmr.read(tmp_path / n / "pet.nii.gz")) for n in "ab")) < 0.02
    assert "identical" in cli("recon", tmp_path / "a/run.json").out
    record = json.loads((tmp_path / "a/run.json").read_text())
    assert record["settings"]["channels"]["pet"]["motion"] == "auto"


def test_the_first_edition_of_the_defaults_corrects_no_motion(restless):
    from petmr_plugins.studyfile.loading import with_defaults

    assert with_defaults(load(restless), 1).channels["pet"].trace is None


@pytest.mark.filterwarnings("ignore:.*(was moved onto it|took the μ-map's pose)")
def test_the_image_lies_where_the_mu_map_does(tmp_path):
    earlier = pose((5, -4, 3))
    pet = load(moving.write_exam(tmp_path, POSES[:8], mu_pose=earlier), align=True).channels["pet"]
    found, wanted = (
        np.tensordot(values, grid.positions(), 3) / values.sum()
        for values, grid in ((pet.pilot(), pet.grid), (moving.uptake(), moving.GRID.moved(earlier)))
    )
    assert np.linalg.norm(found - wanted) < 1.5


def test_a_tracer_that_changes_abruptly_feigns_no_motion(tmp_path):
    poses, activities = (
        [np.eye(4)] * 10 + [NOD] * 4,
        [moving.uptake(0)] * 6 + [moving.uptake(1)] * 8,
    )
    with pytest.warns(petmr.PetmrWarning, match="changes abruptly at 14 s"):
        trace = (
            load(moving.write_exam(tmp_path, poses, activities=activities)).channels["pet"].trace
        )
    assert errors_mm(trace, poses).mean() < 0.8


def test_a_tracer_that_spreads_slowly_is_followed(tmp_path):
    poses = [np.eye(4)] * 5 + [NOD] * 5
    activities = [moving.uptake(0) + share * moving.uptake(1) for share in np.linspace(0, 0.6, 10)]
    trace = load(moving.write_exam(tmp_path, poses, activities=activities)).channels["pet"].trace
    assert errors_mm(trace, poses).mean() < 1.2


@pytest.mark.filterwarnings("ignore:.*outside")
def test_a_round_phantom_does_not_seem_to_turn(tmp_path):
    ball = moving.inside(np.array([60, 60, 60])) * moving.uptake().sum() / 14_000
    study_file = moving.write_exam(tmp_path, [np.eye(4)] * 8, activities=[ball] * 8)
    assert load(study_file).channels["pet"].trace.distances_mm.max() < 1


def test_few_counts_give_no_trace(tmp_path):
    pet = load(moving.write_exam(tmp_path, POSES, decays=5e4)).channels["pet"]
    assert (pet.trace, pet.corrections["motion"]) == (None, None)


def test_smoothing_keeps_jerks_and_drifts_and_removes_noise():
    times = np.arange(200.0)
    truth = np.outer(times / 100 + 3 * (times >= 70) - 2 * (times >= 150), np.arange(6) / 5)
    noisy = truth + np.random.default_rng(0).normal(0, 0.3, truth.shape)
    found = smoothed(np.arange(201.0), noisy, np.tile(np.eye(6) / 0.09, (200, 1, 1)))
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.07
    assert np.abs(found - truth).max() < 0.3
