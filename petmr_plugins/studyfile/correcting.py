"""The step *correct*: where each image lies, and the parts of each channel's model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..acquisition.alignment.registration import register
from ..acquisition.alignment.transforms import motion_text
from ..acquisition.mr.channel import Coils, MrInputs, calibrate, correct_mr
from ..acquisition.parts import Parts
from ..acquisition.pet.correction import correct_pet
from ..base.arrays import Array
from ..base.errors import located
from ..maths.grid import Grid, motion_between
from ..maths.image import Image
from ..model.study import Source
from .memory import check_memory
from .parsing import Item
from .reading import Acquisition, Inputs, ReadImage
from .reading_pet import is_motion
from .steps import for_channels, making, step


@dataclass(frozen=True)
class Corrected:
    items: Mapping[str, Item[Any]]
    parts: Mapping[str, Parts]
    """By channel, where its scanner saw it."""
    motions: Mapping[str, Array]
    """From there into the study's `frame`, in which the images below lie."""
    frame: str
    guides: Mapping[str, Image]
    initial: Mapping[str, Image]
    source: Source


@step
def correct(inputs: Inputs, moves: Mapping[str, Array] | None = None) -> Corrected:
    """`moves` are as `Source.moves`. What they hold is put there, and not searched for again."""
    found, channels = _Corrector(inputs, moves or {}), inputs.channels
    check_memory({name: each.demand for name, each in channels.items()}, *inputs.methods)
    items = {name: each.item for name, each in channels.items()}
    # With a registration, one channel may have to wait for another's picture.
    parts = for_channels(found.parts, items, may_share=not inputs.registers)
    motions = {name: found.motion(name) for name in channels}
    guides = {name: found.placed(each) for name, each in inputs.guides.items()}
    initial = {name: found.placed(each.initial) for name, each in channels.items() if each.initial}
    source = replace(inputs.source, registrations=found.registrations, moves=found.moves)
    return Corrected(items, parts, motions, inputs.frame, guides, initial, source)


def corrected_parts(inputs: Inputs, name: str) -> Parts:
    """Those of one channel alone."""
    return _Corrector(inputs, {}).parts(name)


def in_place(given: ReadImage, moves: Mapping[str, Array], frame: str) -> Image:
    motion = moves.get(given.item.where, np.eye(4))
    return replace(given.image, grid=given.image.grid.moved(motion, frame))


class _Corrector:
    """Registrations need each other's results, so each thing is worked out when first asked for."""

    def __init__(self, inputs: Inputs, moves: Mapping[str, Array]) -> None:
        self._inputs = inputs
        self._parts: dict[str, Parts] = {}
        self._coils: dict[str, Coils] = {}
        self.moves = dict(moves)
        self.registrations: dict[str, dict[str, Any]] = {}

    def parts(self, name: str) -> Parts:
        if name not in self._parts:
            self._parts[name] = self._corrected(name, self._inputs.channels[name])
        return self._parts[name]

    def motion(self, name: str) -> Array:
        each, parts = self._inputs.channels[name], self.parts(name)
        # MR is read in its stated place, and its parts may have a wider grid.
        is_mr = isinstance(each.given, MrInputs)
        stated = np.eye(4) if is_mr else motion_between(parts.grid, each.grid)
        if (first := self._first_echo(name)) != name and each.item.table.register_to:
            self.motion(first)  # echoes move as one
            theirs, ours = self._inputs.channels[first].item.where, each.item.where
            self.moves[ours] = self.moves[theirs]
            self.registrations[ours] = self.registrations[theirs]
        else:
            self._register(each.item, parts.grid.moved(stated), lambda: _picture(parts, stated))
        return self.moves.get(each.item.where, np.eye(4)) @ stated

    def placed(self, given: ReadImage, fixed: Image | None = None) -> Image:
        self._register(given.item, given.image.grid, lambda: given.image, fixed)
        return in_place(given, self.moves, self._inputs.frame)

    def _first_echo(self, name: str) -> str:
        return self._inputs.source.echoes.get(name, name)

    def _corrected(self, name: str, each: Acquisition) -> Parts:
        if isinstance(given := each.given, MrInputs):
            with making(each.item):
                if (first := self._first_echo(name)) not in self._coils:
                    self._coils[first] = calibrate(given)
                return correct_mr(given, self._coils[first])
        mu_maps, uncorrected = [], None
        for mu_map in each.mu_maps:
            is_own = mu_map.item.table.register_to == name
            if is_own and not uncorrected and mu_map.item.where not in self.moves:
                # Without attenuation the skin is bright, and no misplaced μ-map has left its mark.
                with making(each.item):
                    models = list(filter(is_motion, given.models))
                    plain = correct_pet(replace(given, scatter=None, models=models), [])
                    uncorrected = _picture(plain, np.eye(4))
            mu_maps.append(self.placed(mu_map, uncorrected if is_own else None))
        with making(each.item):
            return correct_pet(given, mu_maps)

    def _register(
        self, item: Item[Any], grid: Grid, moving: Callable[[], Image], fixed: Image | None = None
    ) -> None:
        if not (target := item.table.register_to):
            return
        if item.where not in self.moves:
            image, fixed = moving(), fixed or self._target(target)
            with located(f"{item.where}.register_to"):
                self.moves[item.where] = register(image, fixed)
        motion = self.moves[item.where]
        self.registrations[item.where] = {
            "to": target,
            "motion": motion_text(motion, grid),
            "transform": (motion @ np.array(item.table.transform or np.eye(4))).round(6).tolist(),
        }

    def _target(self, name: str) -> Image:
        if name in self._inputs.guides:
            return self.placed(self._inputs.guides[name])
        return _picture(self.parts(name), self.motion(name), self._inputs.frame)


def _picture(parts: Parts, motion: Array, frame: str | None = None) -> Image:
    grid = parts.grid.moved(motion, parts.grid.frame if frame is None else frame)
    return Image(np.abs(parts.channel().pilot()), grid)
