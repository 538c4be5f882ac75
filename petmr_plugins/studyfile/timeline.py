"""The key `frames`: the times of a dynamic scan's images."""

import math
import re
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..base.errors import InputError
from ..model.data.sinogram import Sinogram
from ..plugins.formats import Reader

Window: TypeAlias = tuple[float, float]

_MOST_FRAMES = 2000
_TERM = re.compile(r"(?:(\d{1,6})\s*[x×*]\s*)?(\d+\.?\d*|\.\d+)\s*(s|min)?")
_SLACK_S = 1.0
"""A scanner stops a little before its time is up."""


def checked_frames(value: Any) -> Any:
    """For the schema."""
    if value is None:
        return None
    windows = windows_of(value, 0.0)
    ends = [0.0, *(end for _, end in windows)]
    for number, ((start, end), before) in enumerate(zip(windows, ends, strict=False), 1):
        if not before <= start < round(end, 3) < math.inf:
            raise ValueError(
                f"frame {number} must last a millisecond or more, and begin after the one before"
            )
    return value if isinstance(value, str) else [list(each) for each in windows]


def windows_of(value: Any, start_s: float) -> list[Window]:
    """Lengths follow each other from `start_s` on. Pairs are times from the start of the scan."""
    cure = 'give lengths in seconds, as in "6x10,4x60,5x300", or a list of [start, end]'
    if not isinstance(value, str):
        try:
            pairs = np.array(value, float)
        except (TypeError, ValueError):
            raise ValueError(cure) from None
        if pairs.shape[1:] != (2,) or not 0 < len(pairs) <= _MOST_FRAMES:
            raise ValueError(cure)
        return [(start, end) for start, end in pairs.round(3).tolist()]
    lengths: list[float] = []
    for term in re.split(r"[,;]", value.strip().lower()):
        if not (found := _TERM.fullmatch(term.strip())) or int(found[1] or 1) < 1:
            raise ValueError(f"'{term.strip()}' is not understood: {cure}")
        lengths += [float(found[2]) * (60 if found[3] == "min" else 1)] * int(found[1] or 1)
        if len(lengths) > _MOST_FRAMES:
            raise ValueError(f"these are more than {_MOST_FRAMES} frames. Give fewer")
    edges = (start_s + np.cumsum([0, *lengths])).round(3).tolist()
    return list(pairwise(edges))


def windows_in(value: Any, data: Sinogram, reader: Reader) -> dict[Window, int]:
    """Those of the key, each with its prompts."""
    if data.events is None or "time_window_s" not in type(reader).model_fields:
        raise InputError("time frames need list mode with its time tags. Give that as the data.")
    first_s, last_s = data.events.window_s
    windows = windows_of(value, first_s)
    for number, (start_s, end_s) in enumerate(windows, 1):
        if not first_s <= start_s < last_s or end_s > last_s + _SLACK_S:
            raise InputError(
                f"frame {number} reaches from {start_s:g} to {end_s:g} s, but the counts from "
                f"{first_s:g} to {last_s:g} s. Give frames within that."
            )
    windows[-1] = windows[-1][0], min(windows[-1][1], last_s)
    prompts = np.zeros(len(windows), int)
    for piece in data.events.pieces(first_s, last_s):
        prompts += np.diff(np.searchsorted(piece.times_s[piece.is_prompt], windows))[:, 0]
    for index in np.flatnonzero(prompts == 0)[:1]:
        raise InputError(
            f"frame {index + 1}, from {windows[index][0]:g} to {windows[index][1]:g} s, has no "
            "counts. Join it to the next, or leave it out of a list of [start, end]."
        )
    return dict(zip(windows, prompts.tolist(), strict=True))
