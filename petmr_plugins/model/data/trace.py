"""How a head moved during a scan."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.paths import reading
from ...maths.rigid import RigidBody
from .trace_text import read_trace, trace_text

_ISOCENTRE = RigidBody(np.zeros((1, 3)))
_SLACK_S = 1.0


@dataclass(frozen=True, eq=False)
class Trace:
    """A rigid pose for each of some stretches of time. Positions are those of the PET scanner's
    patient space, before its channel is moved to any other."""

    edges_s: Array = field(repr=False)
    """(stretch + 1,), from the start of the scan."""
    poses: Array = field(repr=False)
    """(stretch, 4, 4): from positions in the image to where they then were."""
    head: RigidBody = field(repr=False)
    """Points of the head, in the image."""
    source: str = ""
    """How it is known, in a few words for the report."""
    doubt_mm: float = 0.0
    """How much of a slow drift may be false, because the tracer's distribution changed."""

    @classmethod
    def read(cls, path: Path, head: RigidBody, window_s: tuple[float, float] | None = None) -> Self:
        """From a file with the `text` of one. It must cover `window_s`."""
        with reading(path):
            edges_s, parameters = read_trace(path)
            start_s, end_s = window_s or edges_s[[0, -1]]
            if max(edges_s[0] - start_s, end_s - edges_s[-1]) > _SLACK_S:
                raise InputError(
                    f"reaches from {edges_s[0]:g} to {edges_s[-1]:g} s, but the counts from "
                    f"{start_s:g} to {end_s:g} s. Give poses for all that time, counted from the "
                    "start of the scan, or narrow time_window_s."
                )
        return cls(edges_s, _ISOCENTRE.poses(parameters), head)

    def text(self) -> str:
        """A table of times, shifts, and rotation vectors about the isocentre."""
        return trace_text(self.edges_s, _ISOCENTRE.parameters(self.poses))

    @cached_property
    def distances_mm(self) -> Array:
        """(stretch,): how far the head lay from its place in the image, as a mean over it."""
        return self.head.distance_mm(self.poses)

    def at(self, times_s: Array) -> Array:
        """The index of the stretch that holds each time, or else of the nearest."""
        return np.searchsorted(self.edges_s[1:-1], times_s, side="right")
