"""The coincidences of list mode, one by one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from ...base.arrays import Array


class Events(NamedTuple):
    """Some coincidences, in the order of their times."""

    crystals: Array
    """(event, 2), uint32: the two ends, each as ring × detectors a ring + detector."""
    times_s: Array
    """From the start of the scan, float64."""
    is_prompt: Array
    """False for a delayed."""


class EventStream(ABC):
    """List mode that stays in its file. A reader gives one with the sinogram that it counted."""

    window_s: tuple[float, float]
    """The start and the end of the time that the sinogram counted."""

    @abstractmethod
    def pieces(self, start_s: float, end_s: float) -> Iterator[Events]:
        """All from `start_s` up to but without `end_s`, a few hundred thousand at a time."""
