"""Plugins that build or change a channel."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

from ..base.settings import Settings
from ..model.channel import Channel
from ..model.data.kspace import KSpace
from ..model.data.sinogram import Sinogram


class ChannelModel(Settings):
    """Base of the physics that a channel's ``model`` can name. Its fields are its parameters.

    It has a method for each step from the raw data to the channel. Override those that you need.
    """

    modalities: ClassVar[tuple[str, ...]] = ("pet", "mr")
    """Those of the channels that it suits."""
    needs_mu_map: ClassVar[bool] = False
    thread_safe: ClassVar[bool] = False
    """If true, another channel may be made at the same time. A subclass must say so again."""

    def check(self, data: Sinogram | KSpace) -> None:
        """Refuse raw data that it does not suit, before any long work."""

    def correct(self, parts: Any) -> Any:
        """The `PetParts` or `MrParts` to build from: these, or ``parts.replace(...)``."""
        return parts

    def build(self, channel: Channel) -> Channel:
        """The channel to reconstruct, given the one that the parts make. It may be wholly new."""
        return channel

    def files(self) -> list[Path]:
        """Those that it reads, for checksums. By default, the paths among its parameters."""
        return list(_paths_in(self.model_dump()))


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(each)
