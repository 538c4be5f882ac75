"""Moving events and their means, against the lines' own ends."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import petmr_plugins as petmr
from petmr_motion import kernels
from petmr_motion.rebinning import _moved, grouped
from petmr_motion.tables import tables_of
from tests.moving import pose

SCANNER = replace(petmr.find_scanner("Siemens mMR"), rings=12, detectors_per_ring=96, max_bins=41)
POSES = st.builds(pose, *[st.tuples(*[st.floats(-most, most)] * 3) for most in (12, 25)])


def all_pairs(geometry):
    """Each pair of crystals that the sinogram counts, either way round."""
    pairs = petmr.CrystalPairs(geometry)
    rings, detectors = np.argwhere(pairs.planes >= 0), np.argwhere(pairs.lines >= 0)
    crystals = (96 * rings[:, None] + detectors).reshape(-1, 2).astype(np.uint32)
    crystals[::2] = crystals[::2, ::-1]
    return crystals


def bins_of(crystals, matrix, tables):
    bins, chosen = np.empty(len(crystals), np.int64), np.zeros(len(crystals), int)
    kernels.find_bins(crystals, chosen == 0, matrix, chosen, tables, bins, 0, len(bins))
    return bins


def places_of(crystals):
    angles = 2 * np.pi * (crystals % 96) / 96
    heights = (crystals // 96 - 5.5) * SCANNER.ring_spacing_mm
    return np.stack([335 * np.sin(angles), -335 * np.cos(angles), heights], axis=-1)


@settings(max_examples=6, phases=[Phase.generate])
@given(POSES)
def test_an_event_goes_to_the_crystals_nearest_to_its_moved_line(matrix):
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER)
    crystals, tables = all_pairs(geometry), tables_of(geometry)
    by_bin = np.empty_like(crystals)
    by_bin[bins_of(crystals, np.eye(4), tables)] = crystals
    matrix = (
        pose(matrix[:3, 3]) @ pose(degrees=[1, -1.5, 0]) @ pose(degrees=[0, 0, 50 * matrix[1, 0]])
    )
    bins = bins_of(crystals, matrix, tables)
    assert (bins >= 0).mean() > 0.15
    moved = places_of(crystals[bins >= 0]) @ matrix[:3, :3].T + matrix[:3, 3]
    found = places_of(by_bin[bins[bins >= 0]])
    # From the middle of the moved line to the bin's line. Its tilt is rounded too.
    middle, way = moved.mean(axis=1) - found[:, 0], found[:, 1] - found[:, 0]
    gaps = middle - way * (np.sum(middle * way, 1) / np.sum(way**2, 1))[:, None]
    assert np.hypot(*gaps[:, :2].T).max() < 0.55 * 335 * np.pi / 96 + 0.5
    assert np.abs(gaps[:, 2]).max() < SCANNER.ring_spacing_mm / 4 + 0.7
    ways = [
        each / np.linalg.norm(each, axis=1)[:, None] for each in (way, np.diff(moved, axis=1)[:, 0])
    ]
    assert np.abs(np.sum(ways[0] * ways[1], axis=1)).min() > np.cos(1.1 * np.pi / 96)


@settings(max_examples=8, phases=[Phase.generate])
@given(POSES, st.sampled_from([(1, 1, np.inf), (3, 2, np.inf), (5, 1, 120.0)]))
def test_the_means_go_where_the_events_go(matrix, layout):
    span, mashing, reach_mm = layout
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, span=span, view_mashing=mashing)
    crystals, tables = all_pairs(geometry), tables_of(geometry, reach_mm)

    def counts(matrix):
        bins = bins_of(crystals, matrix, tables)
        return np.bincount(bins[bins >= 0], minlength=np.prod(geometry.shape)).reshape(
            geometry.shape
        )

    still = counts(np.eye(4))
    assert np.array_equal(still, petmr.CrystalPairs(geometry).products(np.ones((12, 96))))
    shares = {"one": np.array([1, 3]), "two": np.array([0, 2]), "three": np.array([5, 0])}
    found = _moved(dict.fromkeys(shares, still), shares, np.array([np.eye(4), matrix]), tables)
    for name, share in zip(shares, (0.75, 1, 0), strict=True):
        assert np.allclose(found[name], (1 - share) * still + share * counts(matrix), atol=1e-4)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, span=3)
    values, found = np.random.default_rng(0).random(geometry.shape), []
    for threads in "15":
        monkeypatch.setenv("PETMR_THREADS", threads)
        matrices = np.array([pose((5, 1, 2), (4, -3, 100))])
        found += _moved({"a": values}, {"a": np.ones(1)}, matrices, tables_of(geometry)).values()
    assert found[0].any()
    assert np.array_equal(*found)


@pytest.mark.parametrize(("window_s", "count"), [((0, 400), 3), ((0, 150), 2), ((110, 190), 1)])
def test_poses_are_grouped_by_place_and_within_the_window(window_s, count):
    head = petmr.RigidBody(np.random.default_rng(0).normal(0, 40, (50, 3)))
    steps = np.repeat([0, 4, 0, 9], 100)[:, None] + np.random.default_rng(1).normal(
        0, 0.03, (400, 6)
    )
    trace = petmr.Trace(np.arange(401.0), head.poses(steps), head)
    poses, groups, left_mm = grouped(trace, window_s)
    within = slice(*window_s)
    assert len(poses) == count
    assert head.distance_mm(poses[groups], trace.poses)[within].max() < 0.3
    assert 0.03 < left_mm < 0.1
