"""The step *align*: how far the images of a study lie apart, and the moves that are safe."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..acquisition.alignment.judging import Pairs, Verdict, judged
from ..acquisition.alignment.measuring import measure
from ..acquisition.alignment.pictures import Kind, Picture, is_thin
from ..acquisition.alignment.stating import alignment_record, alignment_warnings
from ..base.arrays import Array
from ..base.errors import warn
from ..base.threads import serial_algebra
from ..maths.grid import motion_between
from ..maths.image import Image
from ..model.study import Source, Study
from .building import moved
from .correcting import in_place
from .parsing import Item
from .reading import Inputs
from .steps import for_channels, making, step

_MOST_FOR_ALL_PAIRS = 4


@dataclass(frozen=True)
class Survey:
    """What was measured. Everything in it goes by the `where` of its item."""

    pairs: Pairs
    verdicts: Mapping[str, Verdict]
    mu_map_moves: Mapping[str, Array]
    """In the form of `Source.moves`. They need new PET models, and the other moves do not."""
    source: Source

    def after(self, first: "Survey") -> "Survey":
        """With the μ-maps that were moved since `first`, as that found them."""
        done = first.mu_map_moves.keys()
        pairs = {names: each for names, each in first.pairs.items() if done & set(names)}
        verdicts = {name: first.verdicts[name] for name in done}
        # A μ-map moves once: one that asks for it only now has no clear place.
        for name in self.mu_map_moves.keys() - done:
            verdicts[name] = self.verdicts[name]._replace(outcome="unsure")
        return Survey({**self.pairs, **pairs}, {**self.verdicts, **verdicts}, {}, self.source)


@step
def survey(study: Study, inputs: Inputs) -> Survey:
    scene = _Scene(study, inputs)
    pictures, held, pairs = scene.pictures(), scene.held(), {}
    with serial_algebra():
        for a, b in _pairs(pictures, scene.targets, scene.reference):
            if found := measure(pictures[a], pictures[b]):
                pairs[a, b] = found
    verdicts = {
        name: Verdict("thin", to)
        if scene.thin & {name, to}
        else judged(pairs, name, to, is_held=name in held, is_mu_map=name in scene.carriers)
        for name, to in scene.targets.items()
    }
    moves = {
        name: np.linalg.inv(scene.carriers[name]) @ pose @ scene.carriers[name]
        for name, pose in _poses(verdicts).items()
        if name in scene.carriers
    }
    return Survey(pairs, verdicts, moves, study.source)


@step
def align(found: Survey, study: Study, inputs: Inputs) -> Study:
    """Moves the channels and guides, and says what was done."""
    for message in alignment_warnings(found.verdicts):
        warn(message)
    for name, each in inputs.channels.items():
        if each.item.where in study.source.moves and not each.item.table.register_to:
            warn(
                f"{name} was corrected for motion, so it then took the μ-map's pose, with the map."
            )
    poses, verdicts = _poses(found.verdicts), dict(found.verdicts)
    for name, first in study.source.echoes.items():
        if verdict := verdicts.get(f"channels.{first}"):
            verdicts[f"channels.{name}"] = verdict
            poses |= _poses({f"channels.{name}": verdict})
    study = moved(study, poses, inputs)
    record = alignment_record(found.pairs, verdicts, study.source.moves) if verdicts else None
    return replace(study, source=replace(study.source, alignment=record))


def to_mu_maps(found: Survey, study: Study, inputs: Inputs) -> dict[str, Array]:
    """A head that moved has no pose of its own, so its image gets that of the μ-map: as the map
    moves onto the channel, the channel takes it back."""
    held = _Scene(study, inputs).held()
    return {
        each.item.where: np.linalg.inv(move)
        for name, each in inputs.channels.items()
        for mu_map in each.mu_maps[:1]
        if (move := found.mu_map_moves.get(mu_map.item.where)) is not None
        and study.channels[name].corrections.get("motion")
        and each.item.where not in held
    }


def _poses(verdicts: Mapping[str, Verdict]) -> dict[str, Array]:
    return {n: v.found.pose for n, v in verdicts.items() if v.found and v.outcome == "moved"}


def _pairs(
    pictures: Mapping[str, Picture], targets: Mapping[str, str], reference: str
) -> Iterator[tuple[str, str]]:
    """All of them; or, of many pictures, each with its target and with the sharpest."""
    sharpest = min(pictures, key=lambda name: pictures[name].coarseness, default=reference)
    for a, b in combinations(pictures, 2):
        is_needed = sharpest in (a, b) or targets.get(a) == b or targets.get(b) == a
        if is_needed or len(pictures) <= _MOST_FOR_ALL_PAIRS:
            yield a, b


class _Scene:
    """The channels, guides and patient's μ-maps of a study. The first echo stands for its scan."""

    def __init__(self, study: Study, inputs: Inputs) -> None:
        self._study, self._inputs = study, inputs
        scans = [name for name in study.channels if self._scan_of(name) == name]
        self._scans = {f"channels.{name}": name for name in scans}
        first = min(scans, key=lambda name: study.channels[name].modality != "pet")
        self.reference = f"channels.{first}"
        self._finished: dict[str, tuple[Image, Kind]] = {
            f"guides.{name}": (image, "pet" if image.modality == "pet" else "anatomy")
            for name, image in study.guides.items()
        }
        others = [name for name in [*self._scans, *self._finished] if name != self.reference]
        self.targets = dict.fromkeys(others, self.reference)
        self.carriers: dict[str, Array] = {}
        """For each μ-map, how its channel has carried it from the scanner into the study."""
        for name in (name for name in scans if inputs.channels[name].mu_maps):
            self._add_mu_map(name)
        grids = {where: study.channels[name].grid for where, name in self._scans.items()}
        grids |= {where: image.grid for where, (image, _) in self._finished.items()}
        self.thin = {where for where, grid in grids.items() if is_thin(grid)}

    def pictures(self) -> dict[str, Picture]:
        pairs = (pair for pair in self.targets.items() if self.thin.isdisjoint(pair))
        wanted = {name for pair in pairs for name in pair}
        channels = self._inputs.channels
        items = {n: channels[n].item for where, n in self._scans.items() if where in wanted}
        found = {f"channels.{n}": each for n, each in for_channels(self._pilot, items).items()}
        found |= {n: Picture.of(*each) for n, each in self._finished.items() if n in wanted}
        return {name: each for name, each in found.items() if each}

    def held(self) -> set[str]:
        """Those whose place the user has settled."""
        held, channels = set(), self._inputs.channels
        items: list[Item[Any]] = [each.item for each in channels.values()]
        for item in items + [each.item for each in self._inputs.guides.values()]:
            for part in item.with_parts():
                held |= {part.where} if part.table.is_placed else set()
                if target := part.table.register_to:
                    held |= {f"channels.{self._scan_of(target)}", f"guides.{target}"}
            if getattr(item.table, "additive_term", None):  # it holds the μ-map's attenuation
                held |= {each.where for each in item.mu_maps}
        if channels[self._scans[self.reference]].item.table.is_placed:
            held |= self.targets.keys() - self.carriers.keys()
        return held

    def _scan_of(self, name: str) -> str:
        return self._study.source.echoes.get(name, name)

    def _add_mu_map(self, name: str) -> None:
        each, moves = self._inputs.channels[name], self._study.source.moves
        where, image = each.mu_maps[0].item.where, in_place(each.mu_maps[0], moves, "")
        stated = motion_between(each.given.grid, each.grid)  # type: ignore[union-attr]
        carrier = self.carriers[where] = moves.get(each.item.where, np.eye(4)) @ stated
        self._finished[where] = (replace(image, grid=image.grid.moved(carrier)), "mu_map")
        self.targets[where] = each.item.where

    def _pilot(self, name: str) -> Picture | None:
        channel = self._study.channels[name]
        with making(self._inputs.channels[name].item):
            image = Image(channel.pilot(), channel.grid)
        return Picture.of(image, "pet" if channel.modality == "pet" else "anatomy")
