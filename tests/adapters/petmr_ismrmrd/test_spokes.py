"""Radial scans that store no trajectory."""

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import relative_error
from tests.converters import SIZE, picture, readouts, rewrite, slab, spoke, volume, write

IMAGE, EVEN = picture(), {"spoke_angles": [0, 180 / SIZE]}


def converted(path, lines, **header):
    """As by siemens_to_ismrmrd, whose encoded space leaves out a spoke's oversampling."""
    for line in lines:
        data = line.data.copy()
        line.resize(data.shape[1], len(data), 0)
        line.data[:] = data
    write(path, lines, vendor="SIEMENS", trajectory="radial", **header)
    rewrite(path, r"(?s)<x>64<(.*?)<x>320[.0]*<", r"<x>32<\1<x>160<")
    return path


def star(path, first, increment):
    lines, paths = list(readouts(IMAGE)), []
    for number, line in enumerate(lines):
        line.data[:], k = spoke(IMAGE, first + number * increment)
        paths.append(k[:, ::-1])
    return converted(path, lines[::-1]), np.array(paths[::-1])


@pytest.mark.parametrize(
    ("scheme", "increment"),
    [
        ("golden", 111.246118),
        ("Tiny-Golden-7", 23.628143),
        ("even-180", 5.625),
        ("even-360", 11.25),
        (-13, -13),
    ],
)
def test_a_scheme_gives_the_angles_and_says_where_they_start(tmp_path, scheme, increment):
    path, expected = star(tmp_path / "a.h5", 0, increment)
    with pytest.warns(petmr.PetmrWarning, match=rf"spoke_angles = \[0, {str(increment)[:7]}"):
        kspace = petmr.read(path, {"spoke_angles": scheme})
    assert np.allclose(kspace.trajectory[..., 1:], expected, atol=1e-6)


def test_a_first_angle_and_a_direction(tmp_path):
    path, expected = star(tmp_path / "a.h5", 90, -7)
    kspace = petmr.read(path, {"spoke_angles": [90, -7]})
    assert np.allclose(kspace.trajectory[..., 1:], expected)


def test_a_converted_stack_of_stars(tmp_path):
    lines = volume(8, is_radial=True)
    for line in lines:
        line.idx.user[6] = 4
    channel = petmr.mr_channel(
        petmr.read(converted(tmp_path / "a.h5", lines, depth=8, partition=0), EVEN)
    )
    assert channel.grid.voxel_size_mm == pytest.approx([4, 5, 5])
    assert relative_error(np.abs(channel.step(channel.blank(), count=20)), slab(8)) < 0.04


@pytest.mark.parametrize("angles", [None, "gold", 0, 180, [1], [0, "a"], True, float("nan")])
def test_missing_or_useless_angles_are_refused_with_the_schemes(tmp_path, angles):
    with pytest.raises(petmr.InputError, match=r"a\.h5.*spoke_angles.*even-360"):
        petmr.read(star(tmp_path / "a.h5", 0, 5)[0], {"spoke_angles": angles})


def test_angles_are_refused_where_they_do_not_apply(tmp_path):
    path = tmp_path / "a.h5"
    with pytest.raises(petmr.InputError, match="Remove spoke_angles"):
        petmr.read(write(path, readouts(IMAGE)), EVEN)
    lines = volume(4, is_radial=True)
    with pytest.raises(petmr.InputError, match="Remove spoke_angles"):
        petmr.read(write(path, lines, trajectory="radial", depth=4), EVEN)
    with pytest.raises(petmr.InputError, match="stack of stars"):
        petmr.read(converted(path, lines[:SIZE], depth=4), EVEN)
