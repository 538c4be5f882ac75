"""Rigid poses as six numbers: a shift, and a turn about a centre."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array

_MOST_POINTS, _NUMBERS_AT_ONCE = 500, 12_000


@dataclass(frozen=True, eq=False)
class RigidBody:
    """Points that move as one. They give a pose its centre, and its size in millimetres."""

    points_mm: Array
    """(point, 3)."""

    @classmethod
    def of(cls, points_mm: Array) -> Self:
        """A few hundred of them, evenly chosen."""
        chosen = np.arange(min(_MOST_POINTS, len(points_mm))) * 0.6180339887 % 1
        many = len(points_mm) > _MOST_POINTS
        return cls(points_mm[(chosen * len(points_mm)).astype(int)] if many else points_mm)

    @property
    def centre_mm(self) -> Array:
        return self.points_mm.mean(axis=0)

    def poses(self, parameters: ArrayLike) -> Array:
        """(..., 4, 4) from (..., 6): the centre's shift in mm, and a rotation vector in degrees."""
        from scipy.spatial.transform import Rotation

        given = np.array(parameters, float)
        rows, centre = given.reshape(-1, 6), self.centre_mm
        poses = np.tile(np.eye(4), (len(rows), 1, 1))
        poses[:, :3, :3] = Rotation.from_rotvec(rows[:, 3:], degrees=True).as_matrix()
        poses[:, :3, 3] = rows[:, :3] + centre - poses[:, :3, :3] @ centre
        return poses.reshape(*given.shape[:-1], 4, 4)

    def parameters(self, poses: Array) -> Array:
        """The inverse of `poses`."""
        from scipy.spatial.transform import Rotation

        each, centre = np.array(poses).reshape(-1, 4, 4), self.centre_mm
        shifts = each[:, :3, :3] @ centre + each[:, :3, 3] - centre
        turns = Rotation.from_matrix(each[:, :3, :3]).as_rotvec(degrees=True)
        return np.c_[shifts, turns].reshape(*poses.shape[:-2], 6)

    def distance_mm(self, poses: Array, others: Array | None = None) -> Array:
        """(...): the mean over the points of how far `poses` puts each from where `others` do."""
        gaps = (poses - (np.eye(4) if others is None else others))[..., :3, :]
        some = np.array_split(gaps.reshape(-1, 3, 4), gaps.size // _NUMBERS_AT_ONCE + 1)
        moved = (each[..., :3] @ self.points_mm.T + each[..., 3:] for each in some)
        means = [np.linalg.norm(each, axis=1).mean(axis=1) for each in moved]
        return np.concatenate(means).reshape(gaps.shape[:-2])[()]

    @property
    def metric(self) -> Array:
        """(6, 6): for small parameters p, the points' mean squared shift is ``p @ metric @ p``."""
        arms = np.radians(self.points_mm - self.centre_mm)
        metric = np.eye(6)
        metric[3:, 3:] = (np.sum(arms**2) * np.eye(3) - arms.T @ arms) / len(arms)
        return metric
