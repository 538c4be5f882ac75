"""A scan as a series of pictures, each of enough counts to show a pose."""

from functools import partial
from itertools import pairwise

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .camera import Camera

LEAST_COUNTS, _LEAST_SECONDS = 170_000, 2
"""Of a picture: prompts less delayeds, and its time."""
_PARTS = 2
"""Of a scan, which are read side by side. The pictures must not depend on the number of threads."""


def film(camera: Camera, events: petmr.EventStream, end_s: float) -> tuple[Array, list[Array]]:
    """The times between the pictures, from 0 to `end_s`; and the pictures."""
    cuts_s = np.unique([*np.linspace(0, end_s, _PARTS, endpoint=False).round(), end_s])
    parts = petmr.side_by_side(
        [partial(_shots, camera, events, *each) for each in pairwise(cuts_s)]
    )
    shots = [shot for part in parts for shot in part]
    return np.array([0, *(time_s for time_s, _ in shots[:-1]), end_s]), [each for _, each in shots]


def _shots(
    camera: Camera, events: petmr.EventStream, start_s: float, end_s: float
) -> list[tuple[float, Array]]:
    """Each picture after its end, which is a whole second. A small rest is left out."""
    shots, counts, net, began, second = [], camera.film(), 0, start_s, start_s
    for piece in events.pieces(start_s, end_s):
        seconds = np.arange(int(piece.times_s[0]), int(piece.times_s[-1]) + 2)
        cuts = pairwise(np.searchsorted(piece.times_s, seconds))
        for now, (first, last) in zip(seconds.tolist(), cuts, strict=False):
            if now > second and net >= LEAST_COUNTS and now - began >= _LEAST_SECONDS:
                shots.append((float(now), camera.picture(counts).array))
                counts, net, began = camera.film(), 0, now
            part, second = petmr.Events(*(each[first:last] for each in piece)), now
            camera.expose(counts, part)
            net += 2 * int(np.count_nonzero(part.is_prompt)) - len(part.is_prompt)
    return shots + [(end_s, camera.picture(counts).array)] * (net >= LEAST_COUNTS / 2)
