"""The head's pose every few seconds, from the counts alone.

The pictures of about a minute make an epoch. Each is matched to the sum of the epoch before, which
follows a tracer as it spreads. Such a chain drifts, so the sums are also matched with each other,
near and far, and the epochs are set to fit all those matches.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .smoothing import smoothed

LEAST_PICTURES, _PICTURES_AN_EPOCH = 4, 12
_BLOCKS_MM, _TOLERANCE_MM = (70.0, np.inf), 0.15
_LOST, _WIDE_MM = 0.7, 25.0
"""Below this share of the last likeness, a match begins again from pictures so blurred."""
_OPEN, _PROBE_MM = 0.05, 3.0
"""A pose that changes the picture so much less than others do is taken not to change."""
_FEIGNED_MM, _SAME = 4.0, 0.05
"""The drift that a wholly changed tracer can feign; and the change that noise can."""
_NOISE = 6.0
"""The covariance of a pose over the inverse of its match's curvature: neighbours share noise."""


class Tracker:
    """Of the `head`, a mask on `grid`."""

    def __init__(self, grid: petmr.Grid, head: Array) -> None:
        self._grid = grid
        self._usual, self._broad = (petmr.Pattern([head], grid, head, mm) for mm in _BLOCKS_MM)
        self._head = self._usual.body

    def trace(self, edges_s: Array, pictures: Sequence[Array]) -> petmr.Trace:
        """From the pose at the start."""
        poses, doubt_mm = [np.eye(4)], 0.0
        while (done := len(poses) - 1) < len(pictures):
            if done:
                petmr.warn(
                    f"the picture of the head changes abruptly at {edges_s[done]:.0f} s, as when a "
                    "tracer arrives. It is taken not to have moved just then."
                )
            reel, change = self._reel(edges_s[done:], pictures[done:])
            poses += list(reel @ np.linalg.inv(reel[0]) @ poses[-1])
            doubt_mm = max(doubt_mm, _FEIGNED_MM * change)
        source = f"from the counts, every {np.median(np.diff(edges_s)):.0f} s"
        return petmr.Trace(edges_s, np.array(poses[1:]), self._head, source, doubt_mm)

    def _reel(self, edges_s: Array, pictures: Sequence[Array]) -> tuple[Array, float]:
        """The poses up to the first abrupt change; and how much the tracer changed, from 0 to 1."""
        if len(pictures) < LEAST_PICTURES:
            return np.tile(np.eye(4), (len(pictures), 1, 1)), 0.0
        count = max(2, round(len(pictures) / _PICTURES_AN_EPOCH))
        cuts = np.linspace(0, len(pictures), count + 1).round().astype(int)
        matches, sums = self._chain([pictures[first:last] for first, last in pairwise(cuts)])
        poses = np.array([each.pose for each in matches])
        if end := self._first_break(pictures, poses):
            poses, change = self._reel(edges_s, pictures[:end])
            return np.r_[poses, poses[-1:], poses[-1:]], change  # either may hold both tracers
        poses = poses @ np.repeat(self._slips(sums), np.diff(cuts), axis=0)
        rough = self._determined(self._head.parameters(poses), sums)
        weights = np.array([each.curvature for each in matches]) / _NOISE
        fitted = smoothed(edges_s[: len(rough) + 1], rough, weights)
        near, far = (self._match(sums[-1], sums[k], np.eye(4)).likeness for k in (-2, 0))
        return self._head.poses(fitted), float(np.sqrt(max(0, 1 - far / (near or 1) - _SAME)))

    def _chain(self, epochs: Sequence[Sequence[Array]]) -> tuple[list[petmr.Match], list[Array]]:
        """The match of each picture, and each epoch's sum at rest."""
        found, sums, last = [], [np.sum(epochs[0], axis=0)], None
        for pictures in epochs:
            matches, total = self._follow(pictures, sums[-1], last)
            found.append(matches)
            sums.append(total)
            last = matches[-1]
        # The first was matched to its own noise, which held it in place.
        matches, sums[1] = self._follow(epochs[0][::-1], sums[2], found[1][0])
        found[0] = matches[::-1]
        return [each for matches in found for each in matches], sums[1:]

    def _follow(
        self, pictures: Sequence[Array], at_rest: Array, last: petmr.Match | None
    ) -> tuple[list[petmr.Match], Array]:
        matches, total = [], np.zeros_like(at_rest)
        for picture in pictures:
            found = self._match(picture, at_rest, last.pose if last else np.eye(4))
            if last and found.likeness < _LOST * last.likeness:
                blur = petmr.GaussianBlur(self._grid, _WIDE_MM)
                near = self._match(blur(picture), blur(at_rest), last.pose, self._broad)
                again = self._match(picture, at_rest, near.pose)
                found = max(found, again, key=lambda each: each.likeness)
            matches.append(last := found)
            total += petmr.Resampling(self._grid, self._grid.moved(found.pose))(picture)
        return matches, total

    def _match(
        self, picture: Array, at_rest: Array, start: Array, pattern: petmr.Pattern | None = None
    ) -> petmr.Match:
        """The noisier one stays on its voxels, so that only the other's gradient is needed."""
        found = (
            (pattern or self._usual)
            .with_features([picture])
            .match(petmr.Image(at_rest, self._grid), np.linalg.inv(start), _TOLERANCE_MM)
        )
        return found._replace(pose=np.linalg.inv(found.pose))

    def _first_break(self, pictures: Sequence[Array], poses: Array) -> int | None:
        """The first of two pictures across which no pose makes their neighbours alike. A jerk
        spoils only the picture that it falls in."""

        def likeness(early: int, late: int) -> float:
            early, late = max(early, 0), min(late, len(poses) - 1)
            between = poses[early] @ np.linalg.inv(poses[late])
            return self._likeness(pictures[late], pictures[early], between)

        across = [likeness(index - 1, index + 1) for index in range(len(poses))]
        for index in range(1, len(poses) - 2):
            least = _LOST * np.median(across[max(0, index - 5) : index + 7])
            if max(across[index : index + 2]) < least and likeness(index - 2, index + 3) < least:
                return index
        return None

    def _slips(self, sums: Sequence[Array]) -> Array:
        """(epoch, 4, 4): where the head lies in each of the `sums`."""
        count = len(sums)
        normal, right = np.zeros((count, 6, count, 6)), np.zeros((count, 6))
        for first, at_rest in enumerate(sums[:-1]):
            for other in (first + 2**k for k in range((count - 1 - first).bit_length())):
                found = self._match(sums[other], at_rest, np.eye(4))
                gap = found.curvature @ self._head.parameters(found.pose)
                for one, two, sign in ((first, other, -1), (other, first, 1)):
                    normal[one, :, one] += found.curvature
                    normal[one, :, two] -= found.curvature
                    right[one] += sign * gap
        slips = np.linalg.lstsq(normal.reshape(6 * count, -1), right.ravel(), rcond=1e-6)[0]
        return self._head.poses(slips.reshape(count, 6))

    def _determined(self, parameters: Array, sums: Sequence[Array]) -> Array:
        """Without what the pictures cannot show, such as the turn of a cylinder about its axis."""
        from scipy.linalg import eigh

        one, other = (np.sum(sums[first::2], axis=0) for first in (0, 1))
        at_rest = self._match(one, other, np.eye(4))
        ways = eigh(at_rest.curvature, self._head.metric)[1].T
        # The curvature cannot tell noise from structure, but two halves with their own noise can.
        falls = at_rest.likeness - np.array(
            [
                np.mean(
                    [self._likeness(one, other, pose) for pose in self._head.poses([step, -step])]
                )
                for step in _PROBE_MM * ways
            ]
        )
        kept = ways[falls > _OPEN * falls.max()]
        return parameters @ self._head.metric @ kept.T @ kept

    def _likeness(self, picture: Array, other: Array, pose: Array) -> float:
        pattern = self._usual.with_features([picture])
        return pattern.match(petmr.Image(other, self._grid), pose, np.inf).likeness
