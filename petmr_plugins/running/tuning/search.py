"""Finding the lowest point of a curve in a few trials."""

import math
from collections.abc import Mapping

import numpy as np

_RATIO = 3.0


def next_trial(scores: Mapping[float, float], first: float) -> float:
    """Outwards while the best strength lies at an end, and then into the gap beside it."""
    if len(scores) < 2:
        return first * _RATIO ** len(scores)
    tried = sorted(scores)
    best = tried.index(min(tried, key=scores.__getitem__))
    if best in (0, len(tried) - 1):
        return tried[best] * _RATIO ** (1 if best else -1)
    below, at, above = tried[best - 1 : best + 2]
    is_even = math.isclose(at / below, above / at)
    is_upwards = scores[above] < scores[below] if is_even else above / at > at / below
    return math.sqrt(at * (above if is_upwards else below))


def lowest(scores: Mapping[float, float]) -> tuple[float, bool]:
    """The vertex of the parabola around the best strength; and whether that lies at an end."""
    tried = sorted(strength for strength, score in scores.items() if math.isfinite(score))
    best = tried.index(min(tried, key=scores.__getitem__))
    if best in (0, len(tried) - 1):
        return tried[best], True
    near = tried[best - 1 : best + 2]
    heights = [scores[each] - scores[tried[best]] for each in near]
    bend, slope, _ = np.polyfit(np.log(np.divide(near, tried[best])), heights, 2)
    return tried[best] * math.exp(-slope / (2 * bend)), False
