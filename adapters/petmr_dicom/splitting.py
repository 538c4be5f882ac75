"""The volumes of one series, and what sets each apart."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .frames import Frame, parsing
from .traits import UNSTATED, Trait, component_of, is_known, rank_of, traits_of, wording

Item = TypeVar("Item")

SAME_PLACE_MM = 0.01


class Stack(NamedTuple):
    frames: list[Frame]
    """Sorted by position."""
    split: str
    """Why its series has several."""
    mark: str
    """What sets it apart from those."""
    most_slices: int
    """Of those that have all its positions."""


def stacks(frames: list[Frame]) -> Iterator[Stack]:
    planes = _planes(_without_copies(frames))
    for plane, view in zip(planes, _views(planes), strict=True):
        split = "its slices differ in orientation or size" * (len(planes) > 1)
        parts = [[frame for place in _by_place(plane) for frame in place]]
        with parsing(plane[0].path):
            is_repeated = len(_by_place(plane)) < len(plane)
            if is_repeated or len({component_of(frame) for frame in plane} - {""}) > 1:
                split = "its slices repeat a position, as echoes and time frames do"
                split = split if is_repeated else "its slices differ in their complex component"
                kinds = grouped(plane, lambda frame: (frame.contrast, component_of(frame)))
                parts = [part for kind in kinds.values() for part in _parted(kind)]
                parts.sort(key=lambda part: (part[0].contrast, part[0].moment))
        place_of = {frame: z for z, place in enumerate(_by_place(plane)) for frame in place}
        covered = [{place_of[frame] for frame in part} for part in parts]
        for part, mark, own in zip(parts, _marks(parts), covered, strict=True):
            most_slices = max(len(other) for other in covered if other >= own)
            yield Stack(part, split, ", ".join(filter(None, [view, mark])), most_slices)


def grouped(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _without_copies(frames: list[Frame]) -> list[Frame]:
    def identity(frame: Frame) -> Hashable:
        with parsing(frame.path):
            uid = str(frame.header.get("SOPInstanceUID") or frame.path)
        return uid, frame.moment, frame.contrast, *frame.position

    def distinct(alike: list[Frame]) -> list[Frame]:
        """An anonymiser may give all files one UID."""
        kinds = grouped(alike, lambda frame: len(alike) > 1 and frozenset(traits_of(frame).items()))
        return [copies[0] for copies in kinds.values()]

    return [frame for alike in grouped(frames, identity).values() for frame in distinct(alike)]


def _planes(frames: list[Frame]) -> list[list[Frame]]:
    planes: list[list[Frame]] = []
    for frame in frames:
        alike = (
            p
            for p in planes
            if p[0].shape == frame.shape
            and np.allclose(p[0].axes, frame.axes, rtol=0, atol=1e-3 * np.abs(frame.axes).max())
        )
        if plane := next(alike, None):
            plane.append(frame)
        else:
            planes.append([frame])
    return planes


def _normal(frame: Frame) -> Any:
    normal = np.cross(*frame.axes[::-1])
    return normal / np.linalg.norm(normal)


def _by_place(frames: list[Frame]) -> list[list[Frame]]:
    """The frames at each position along the normal, in order of time."""
    heights = np.array([frame.position for frame in frames]) @ _normal(frames[0])
    order = np.argsort(heights)
    places = np.split(order, np.flatnonzero(np.diff(heights[order]) > SAME_PLACE_MM) + 1)
    return [sorted((frames[i] for i in place), key=lambda frame: frame.moment) for place in places]


def _trait(frame: Frame, key: str) -> Trait:
    return traits_of(frame).get(key, UNSTATED)


def _differing(groups: list[list[Frame]]) -> list[str]:
    """The traits that differ within any of the groups."""
    keys: set[str] = set()
    for first, *others in groups:
        for other in others:
            keys.update(key for key, _ in traits_of(first).items() ^ traits_of(other).items())
    return sorted(keys, key=rank_of)


def _parted(frames: list[Frame]) -> Iterator[list[Frame]]:
    """A trait that has one value for each volume parts them. One that changes from slice to slice
    too, as a time does, can only put the repeats of each place in order."""
    places = _by_place(frames)
    keys, repeats = _differing(places), {len(place) for place in places}
    for key in keys:
        groups = list(grouped(frames, lambda frame: _trait(frame, key)).values())  # noqa: B023
        if len(repeats) > 1:
            is_parting = is_known(key) and 1 < len(groups) <= max(repeats)
        else:
            is_parting = len(groups) > 1 and all(_fills(group, len(places)) for group in groups)
        if is_parting:
            yield from (part for group in groups for part in _parted(group))
            return
    if len(repeats) > 1:  # which belong together is unknowable
        yield [frame for place in places for frame in place]
        return
    for place in places:
        place.sort(key=lambda frame: [_trait(frame, key) for key in keys if is_known(key)])
    yield from map(list, zip(*places, strict=True))


def _fills(frames: list[Frame], count: int) -> bool:
    """Whether they are whole volumes of that many slices."""
    if len(frames) % count:
        return False
    return [len(place) for place in _by_place(frames)] == [len(frames) // count] * count


def _marks(parts: list[list[Frame]]) -> list[str]:
    """Each trait is named that tells apart what those before it do not."""
    marks: list[list[str]] = [[] for _ in parts]
    for key in _differing([[part[0] for part in parts]]):
        found = [{_trait(frame, key) for frame in part} for part in parts]
        if not is_known(key) and any(len(values) > 1 for values in found):
            continue
        among = sorted({min(values) for values in found})
        longer = [
            [*mark, wording(key, min(values), among)]
            for mark, values in zip(marks, found, strict=True)
        ]
        is_of_place = all(values == found[0] for values in found)
        if not is_of_place and len(set(map(tuple, longer))) > len(set(map(tuple, marks))):
            marks = longer
    for alike in grouped(marks, tuple).values():
        for number, mark in enumerate(alike if len(alike) > 1 else (), start=1):
            mark.append(f"repeat {number} of {len(alike)}, which nothing but its order sets apart")
    return [", ".join(mark) for mark in marks]


def _views(planes: list[list[Frame]]) -> Iterator[str]:
    """What sets each apart from the series' other planes."""
    facts = [_geometry(plane[0]) for plane in planes]
    for own in facts:
        rivals, named = facts, []
        for index, fact in enumerate(own):
            if any(rival[index] != fact for rival in rivals):
                named.append(fact)
                rivals = [rival for rival in rivals if rival[index] == fact]
        yield ", ".join(named)


def _geometry(frame: Frame) -> list[str]:
    def text(values: Any) -> list[str]:
        return [f"{value + 0.0:g}" for value in np.round(values, 3).ravel()]

    spacing = np.linalg.norm(frame.axes, axis=1)
    return [
        ("sagittal", "coronal", "axial")[np.abs(_normal(frame)).argmax()],
        " × ".join(map(str, frame.shape)) + " pixels",
        f"pixels of {' × '.join(text(spacing))} mm",
        f"orientation ({', '.join(text((frame.axes / spacing[:, None])[::-1]))})",
    ]
