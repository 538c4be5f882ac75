"""How a head moved during a scan."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...base.arrays import Array
from ...maths.rigid import RigidBody


@dataclass(frozen=True, eq=False)
class Trace:
    """A rigid pose for each of some stretches of time."""

    edges_s: Array = field(repr=False)
    """(stretch + 1,), from the start of the scan."""
    poses: Array = field(repr=False)
    """(stretch, 4, 4): from positions in the image to where they then were, in patient space."""
    head: RigidBody = field(repr=False)
    """Points of the head, in the image."""
    source: str = ""
    """How it is known, in a few words for the report."""

    @property
    def distances_mm(self) -> Array:
        """(stretch,): how far the head lay from its place in the image, as a mean over it."""
        return self.head.distance_mm(self.poses)

    def at(self, times_s: Array) -> Array:
        """The index of the stretch that holds each time, or else of the nearest."""
        return np.searchsorted(self.edges_s[1:-1], times_s, side="right")

    def moved(self, transform: Array) -> Self:
        """The same motion, after patient space as a whole was moved by `transform`."""
        points = self.head.points_mm @ transform[:3, :3].T + transform[:3, 3]
        poses = transform @ self.poses @ np.linalg.inv(transform)
        return replace(self, poses=poses, head=RigidBody(points))
