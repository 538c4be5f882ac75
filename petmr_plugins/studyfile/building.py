"""Building a study's models in the order that its registrations need."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..acquisition.alignment.registration import register
from ..acquisition.alignment.transforms import motion_text
from ..acquisition.pet.attenuation import summed
from ..base.arrays import Array
from ..base.blame import blamed
from ..base.errors import located
from ..base.threads import serial_algebra, side_by_side
from ..maths.image import Image
from ..model.channel import Channel
from ..model.data.sinogram import Sinogram
from ..plugins.lookup import credit
from .initial import fitted_start
from .parsing import Item
from .reading import Acquisition, ReadImage, StudyInputs


class Builder:
    """Each channel and guide is built once, when it is first asked for, in the study's frame."""

    def __init__(self, inputs: StudyInputs) -> None:
        self._inputs = inputs
        self._channels: dict[str, Channel] = {}
        self._guides: dict[str, Image] = {}
        self.registrations: dict[str, dict[str, Any]] = {}
        self.mu_maps: dict[str, Image] = {}

    def channels(self, *, registers: bool) -> dict[str, Channel]:
        """PET and MR are built side by side, unless one may wait for another's picture, or a
        backend takes part that need not be safe for threads."""
        found = self._inputs.channels
        pet = [name for name, each in found.items() if isinstance(each.data, Sinogram)]
        mr = [name for name in found if name not in pet]

        def build(names: Iterable[str]) -> dict[str, Channel]:
            return {name: self.channel(name) for name in names}

        if pet and mr and not registers and all(each.is_native for each in found.values()):
            with serial_algebra():
                side_by_side([partial(build, pet), partial(build, mr)])
        return build(found)

    def channel(self, name: str) -> Channel:
        if name not in self._channels:
            acquisition = self._inputs.channels[name]
            table, mu_maps = acquisition.item.table, self._mu_maps(name, acquisition)
            backend = f"{acquisition.item.where}: its model, by {credit('backend', table.backend)},"
            with located(acquisition.item.where), blamed(lambda: backend):
                channel = acquisition.build(**({"mu_map": mu_maps} if mu_maps else {}))
            motion = (
                acquisition.grid.affine @ np.linalg.inv(channel.grid.affine)
                if table.transform
                else np.eye(4)
            )
            if table.register_to:
                picture = _picture(channel.moved(motion, channel.grid.frame))
                motion = (
                    self._registration(acquisition.item, picture, self._target(table.register_to))
                    @ motion
                )
            self._channels[name] = channel.moved(motion, self._inputs.frame)
            if mu_maps and isinstance(acquisition.data, Sinogram):
                total = summed(mu_maps, acquisition.data.geometry, channel.grid)
                self.mu_maps[name] = replace(total, grid=total.grid.moved(motion))
        return self._channels[name]

    def guide(self, name: str) -> Image:
        if name not in self._guides:
            self._guides[name] = self._placed(self._inputs.guides[name])
        return self._guides[name]

    def initial(self, name: str) -> Image | None:
        if (given := self._inputs.channels[name].initial) is None:
            return None
        image = self._placed(given)
        with located(given.item.where):
            return fitted_start(image, self.channel(name))

    def _mu_maps(self, name: str, acquisition: Acquisition) -> list[Image]:
        uncorrected = None
        if any(each.item.table.register_to == name for each in acquisition.mu_maps):
            # Without attenuation the skin is bright, and no misplaced μ-map has left its mark.
            uncorrected = _picture(acquisition.build(scatter=None))
        return [
            self._placed(each, uncorrected if each.item.table.register_to == name else None)
            for each in acquisition.mu_maps
        ]

    def _placed(self, given: ReadImage, fixed: Image | None = None) -> Image:
        item, image = given
        motion = np.eye(4)
        if target := item.table.register_to:
            motion = self._registration(item, image, fixed or self._target(target))
        return replace(image, grid=image.grid.moved(motion, self._inputs.frame))

    def _target(self, name: str) -> Image:
        return self.guide(name) if name in self._inputs.guides else _picture(self.channel(name))

    def _registration(self, item: Item[Any], moving: Image, fixed: Image) -> Array:
        with located(f"{item.where}.register_to"):
            motion = register(moving, fixed)
        self.registrations[item.where] = {
            "to": item.table.register_to,
            "motion": motion_text(motion, moving.grid),
            "transform": (motion @ np.array(item.table.transform or np.eye(4))).round(6).tolist(),
        }
        return motion


def _picture(channel: Channel) -> Image:
    return Image(np.abs(channel.pilot()), channel.grid)
