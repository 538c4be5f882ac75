"""All counts in one sinogram, as if the head had kept still and the scanner had moved round it.

Each event goes to the bin nearest to where its line lay in the head. The efficiencies and the
randoms of every pair of crystals go the same way, by the share of each pose. The sum is still
Poisson, and costs no more to reconstruct than a still scan (Rahmim et al., IEEE Trans. Nucl. Sci.
51, 2588, 2004).
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .tables import Tables, tables_of

_CLOSE_MM, _MOST_POSES = 0.25, 32
_MARGIN_MM, _MM_PER_CM = 25.0, 10


def grouped(trace: petmr.Trace, window_s: tuple[float, float]) -> tuple[Array, Array, float]:
    """A few poses that stand for all in the window, by k-means. With the group of each stretch,
    and the RMS distance in mm that is left."""
    seconds = np.diff(np.r_[-np.inf, trace.edges_s[1:-1], np.inf].clip(*window_s))
    parameters, weights = trace.head.parameters(trace.poses), seconds / seconds.sum()
    points = parameters @ np.linalg.cholesky(trace.head.metric)
    groups = np.zeros(len(points), int)
    for count in range(1, _MOST_POSES + 1):
        for _ in range(10):
            centres = _means(points, groups, weights)
            groups = np.argmin(np.sum(centres**2, axis=1) - 2 * points @ centres.T, axis=1)
            groups = np.unique(groups[weights > 0]).searchsorted(groups) * (weights > 0)
        squares = weights * np.sum((points - _means(points, groups, weights)[groups]) ** 2, axis=1)
        if (left_mm := float(np.sqrt(squares.sum()))) < _CLOSE_MM or count == _MOST_POSES:
            break
        groups[np.argmax(squares)] = groups.max() + 1
    return trace.head.poses(_means(parameters, groups, weights)), groups, left_mm


def _means(values: Array, groups: Array, weights: Array) -> Array:
    sums = [np.bincount(groups, weights * column) for column in values.T]
    return np.transpose(sums) / np.bincount(groups, weights)[:, None]


def rebinned(
    parts: petmr.PetParts, trace: petmr.Trace, poses: Array, groups: Array
) -> dict[str, Any]:
    """The parts that change."""
    geometry = parts.geometry
    places = poses[:, :2, :3] @ trace.head.points_mm.T + poses[:, :2, 3:]
    across = np.hypot(*(places - np.reshape(geometry.offset_mm[:2], (2, 1))).transpose(1, 0, 2))
    tables = tables_of(geometry, across.max() + _MARGIN_MM)
    to_rest = np.linalg.inv(geometry.to_patient) @ np.linalg.inv(poses) @ geometry.to_patient
    counts, (delayeds, prompts) = _counted(parts.prompts, trace, to_rest, groups, tables)
    # The counts tell each pose's share of the scan, whatever decay, uptake and dead time did.
    trues = (prompts - delayeds).clip(0) + 1e-6 * prompts
    shares = {
        "efficiencies": trues,
        "scatter": trues,
        "randoms": delayeds + 1e-6 * prompts,
        "background": prompts,
    }
    means = {name: part for name in shares if (part := getattr(parts, name)) is not None}
    means.setdefault("efficiencies", np.ones(geometry.shape, np.float32))
    if parts.hardware:  # it stays with the scanner, though the attenuation holds it too
        survival = petmr.pet_projector(geometry, parts.hardware.grid)(parts.hardware.array)
        np.exp(survival / -_MM_PER_CM, out=survival)
        means["efficiencies"] = means["efficiencies"] * survival
    moved = _moved(means, shares, to_rest, tables)
    if parts.hardware:
        moved["efficiencies"] /= survival.clip(1e-6)
    return moved | {"prompts": replace(parts.prompts, array=counts)}


def _counted(
    data: petmr.Sinogram, trace: petmr.Trace, to_rest: Array, groups: Array, tables: Tables
) -> tuple[Array, Array]:
    """The prompts at rest; and (2, pose), the delayeds and the prompts as they were measured."""
    from .kernels import count, find_bins

    assert data.events is not None
    counts, totals = np.zeros(data.array.shape, np.float32), np.zeros((2, len(to_rest)))
    rows = to_rest.reshape(-1, 4)
    for piece in data.events.pieces(*data.events.window_s):
        cuts = np.searchsorted(piece.times_s, trace.edges_s[1:-1])
        chosen = np.repeat(groups, np.diff(cuts, prepend=0, append=len(piece.times_s)))
        totals += np.bincount(2 * chosen + piece.is_prompt, minlength=totals.size).reshape(-1, 2).T
        bins = np.empty(len(chosen), np.int64)
        work = partial(find_bins, piece.crystals, piece.is_prompt, rows, chosen, tables, bins)
        petmr.in_threads(work, len(bins))
        count(bins, counts.reshape(-1))
    return counts, totals


def _moved(
    means: dict[str, Array], shares: dict[str, Array], to_rest: Array, tables: Tables
) -> dict[str, Array]:
    from .kernels import move_means

    stays = np.abs(tables.ends[: tables.sizes.bins, 2:3]) > tables.sizes.reach_mm
    moved = {
        name: np.multiply(each, stays, dtype=np.float32, order="C") for name, each in means.items()
    }
    for first in range(0, len(means), 2):  # two share the work of finding their bins
        names = list(means)[first : first + 2]
        names, is_alone = (names * 2)[:2], len(names) == 1
        sources, targets = (
            tuple(
                np.require(each[n], "f4", ["C", "W"]).reshape(len(tables.ends), -1) for n in names
            )
            for each in (means, moved)
        )
        by_pose = np.transpose([shares[n] / shares[n].sum() / (1 + is_alone) for n in names])
        for pose, own in zip(to_rest, by_pose.astype(np.float32, order="C"), strict=True):
            work = partial(move_means, sources, own, pose, tables, targets)
            petmr.in_threads(work, tables.sizes.views)
    return moved
