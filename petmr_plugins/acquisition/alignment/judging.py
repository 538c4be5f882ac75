"""From measured pairs to what is done about each picture."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

from .measuring import Measurement

Pairs = Mapping[tuple[str, str], Measurement]
"""From the first picture to the second."""
Outcome = Literal["aligned", "moved", "placed", "off", "far", "near", "unsure", "thin"]
"""`placed` and `off` are for what may not move, and `off` says that it surely lies elsewhere.
`near` is a μ-map that is not sure, but gives no cause to warn."""

FARTHEST_MM = 15.0
_NOTABLE_MM = 1.5
"""Less is no reason to make a PET model anew, or to question the user."""
_MU_MAP_SLACK_MM = 3.0
"""PET alone seldom places a μ-map better, and attenuation changes slowly."""
_CLOSURE = 2.0


class Verdict(NamedTuple):
    outcome: Outcome
    to: str
    found: Measurement | None = None


def judged(pairs: Pairs, name: str, to: str, *, is_held: bool, is_mu_map: bool) -> Verdict:
    """Whether the picture `name` is to move onto `to`."""
    both_ways = {**pairs, **{(b, a): each.inverse() for (a, b), each in pairs.items()}}
    found = _routes(both_ways, to).get(name) or both_ways.get((name, to))
    if found is None or not found.is_sure:
        is_near = is_mu_map and found is not None and found.mm < _MU_MAP_SLACK_MM
        return Verdict("placed" if is_held else "near" if is_near else "unsure", to, found)
    is_off = found.mm > max(found.tolerance_mm, _NOTABLE_MM * (is_held or is_mu_map))
    if is_held:
        return Verdict("off" if is_off else "placed", to, found)
    if not is_off:
        return Verdict("aligned", to, found)
    return Verdict("moved" if found.mm <= FARTHEST_MM else "far", to, found)


def _routes(pairs: Pairs, root: str) -> dict[str, Measurement]:
    """From each picture to `root`, by the chain of sure pairs that is least uncertain."""
    sure = {key: each for key, each in pairs.items() if each.is_sure and key[0] != root}
    routes: dict[str, Measurement] = {}
    while offers := [
        (a, each if b == root else each.then(routes[b]))
        for (a, b), each in sure.items()
        if a not in routes and (b == root or b in routes)
    ]:
        name, best = min(offers, key=lambda offer: offer[1].uncertainty_mm)
        routes[name] = best
    return {name: _closed(name, routes, sure, root) for name in routes}


def _closed(name: str, routes: Mapping[str, Measurement], sure: Pairs, root: str) -> Measurement:
    """Its route, which is no surer than its gap to any other that contradicts it."""
    best = routes[name]
    for (a, b), pair in sure.items():
        if a == name:
            other = pair if b == root else pair.then(routes[b])
            gap_mm = float(best.body.distance_mm(best.pose, other.pose))
            if gap_mm > _CLOSURE * math.hypot(best.tolerance_mm, other.tolerance_mm):
                best = replace(best, uncertainty_mm=max(best.uncertainty_mm, gap_mm))
    return best
