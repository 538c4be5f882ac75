"""A trace, and its text."""

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.moving import pose

HEAD = petmr.RigidBody(np.random.default_rng(0).normal((0, 20, 30), 40, (30, 3)))
NAMES = (
    "time_s left_mm posterior_mm superior_mm about_left_deg about_posterior_deg about_superior_deg"
)
ROWS = "\n0 0 0 0 0 0 0\n2 1.5 -2 3 0 0 90\n"


@pytest.fixture
def read(tmp_path):
    def read(text, window_s=None):
        (tmp_path / "poses.txt").write_text(text, encoding="utf-8")
        return petmr.Trace.read(tmp_path / "poses.txt", HEAD, window_s)

    return read


@pytest.mark.parametrize(
    "text",
    [
        NAMES + ROWS,
        "Tracker export, 30 Hz\n" + (NAMES + ROWS).replace("-", "−"),
        (" " + NAMES + ROWS.replace("\n", "\n7 ", 2)).replace(" ", "\t"),
        (NAMES + ROWS).replace(" ", ", "),
        (NAMES + ROWS).replace(" ", ";").replace(".", ","),
        "# from a camera\n" + (NAMES + ROWS).upper().replace(" ", "\t").replace("\n", "\r\n"),
        "quality,Time [ms],right (cm),anterior_m,superior_mm,about_inferior_rad,about_left_deg,"
        "about_anterior_deg\ngood,0,0,0,0,0,0,0\nfair,2000,-0.15,0.002,3,-1.5707963,0,0",
    ],
)
def test_a_pose_turns_about_the_isocentre_and_then_shifts(read, text):
    trace = read(text, (0, 4))
    assert trace.edges_s.tolist() == [0, 2, 4]
    assert np.allclose(trace.poses[1] @ [10, 0, 0, 1], [1.5, 8, 3, 1], atol=1e-5)
    assert trace.at(np.array([-1, 1.99, 2, 9])).tolist() == [0, 0, 1, 1]


def test_its_own_text_is_read_back(read):
    poses = np.array([pose((1, 2, -3), (4, -5, 6)), pose((0, 9, 0), (1, 0, 0))])
    trace = read(petmr.Trace(np.array([0, 1.25, 30]), poses, HEAD).text())
    assert trace.edges_s.tolist() == [0, 1.25, 30]
    assert HEAD.distance_mm(trace.poses, poses).max() < 1e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            NAMES.replace("left_mm", "left", 1) + ROWS,
            "'left' has no known unit. End it with _mm or",
        ),
        (NAMES.replace("time_s", "time_h") + ROWS, "'time_h' has no known unit"),
        (NAMES.replace("superior_deg", "superior_mm") + ROWS, "End it with _deg or _rad"),
        (NAMES.replace("left_mm", "x_mm", 1) + ROWS, "no column for left or right"),
        (NAMES.replace("posterior_mm", "right_mm") + ROWS, "several columns for left or right"),
        (ROWS, "no column for time"),
        (NAMES, "holds no poses"),
        (NAMES + ROWS.replace("1.5", "nan"), "line 3 does not have one number"),
        (NAMES + ROWS + "4 0 0", "line 4 does not have one number"),
        ((NAMES + ROWS).replace(" ", ",").replace(".", ","), "line 3 does not have one number"),
        (NAMES + ROWS + "1 0 0 0 0 0 0", "line 4 is no later"),
        (NAMES.replace("_deg", "_rad") + ROWS, "no head in a scanner can take"),
        (
            NAMES + ROWS.replace("\n0", "\n1.5"),
            "reaches from 1.5 to 2.5 s, but the counts from 0 to 4",
        ),
        ("# petmr-trace version 2\n" + NAMES + ROWS, "Upgrade"),
    ],
)
def test_a_bad_file_gets_one_error(read, text, message):
    with pytest.raises(petmr.InputError, match=f"poses.txt: .*{message}"):
        read(text, (0, 4))
