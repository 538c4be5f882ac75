"""A study: the acquisitions of one patient."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..maths.grid import Grid
from ..maths.image import Image
from .channel import Channel
from .data.dose import Dose

DEFAULTS = 2
_NAME = re.compile(r"[^\W_][\w-]{0,63}")


@dataclass(frozen=True)
class Source:
    """What a study file said, and what was read. It is empty for a study built in Python."""

    path: Path | None = None
    channels: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    guides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    prior: Mapping[str, Any] = field(default_factory=dict)
    solver: Mapping[str, Any] = field(default_factory=dict)
    given: Mapping[str, Any] | None = None
    """The channels and guides without their defaults, from which they can be loaded again."""
    left_out: tuple[str, ...] = ()
    """Channels of the file that were not loaded. Settings may still name them."""
    inputs: tuple[Mapping[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    loading_seconds: float = 0.0
    registrations: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    align: bool = True
    """The study file's key."""
    alignment: Mapping[str, Any] | None = None
    """What was measured and done, for the record."""
    moves: Mapping[str, Array] = field(default_factory=dict)
    """By the `where` of each item that was registered or aligned, the 4 × 4 transform from its
    stated place. That of a μ-map comes before its channel's, which takes it along."""
    mu_maps: Mapping[str, Image] = field(default_factory=dict)
    """By channel, summed, for the report's overlay."""
    doses: Mapping[str, Dose] = field(default_factory=dict)
    """By PET channel. They stay out of the record."""
    framings: Mapping[str, Any] = field(default_factory=dict)
    """By PET channel that has time frames, what makes the channel of each."""
    defaults: int = DEFAULTS
    """The edition of the defaults that filled in what the file does not say."""
    parts: Mapping[str, Channel | Image] = field(default_factory=dict)
    """The channels and guides that were built."""
    echoes: Mapping[str, str] = field(default_factory=dict)
    """For each channel that is an echo, the first channel of its scan."""


@dataclass(frozen=True, eq=False)
class Study:
    """The acquisitions of one patient, and the finished images that may steer them."""

    channels: Mapping[str, Channel]
    """The acquisitions to reconstruct, by name."""
    guides: Mapping[str, Image] = field(default_factory=dict)
    """Finished images that steer a prior and are not reconstructed."""
    initial: Mapping[str, Image] = field(default_factory=dict, kw_only=True)
    """First images, by channel, for a run that is given no others."""
    source: Source = field(default_factory=Source, kw_only=True, repr=False)
    """Filled in by `load_study`, for the record of a run."""

    def __post_init__(self) -> None:
        if self.channels and is_as_loaded(self):  # each step has made its own checks
            return
        check_names(self.channels, self.guides)
        for name, guide in self.guides.items():
            check_guide(guide, f"guide '{name}'")
        parts: dict[str, Channel | Image] = {**self.channels, **self.guides}
        frames = {part.grid.frame: name for name, part in parts.items() if part.grid.frame}
        if len(frames) > 1:
            raise InputError(
                f"{' and '.join(frames.values())} are in different frames of reference. Move them "
                "into one, with register and Grid.moved."
            )
        check_overlap(
            {name: channel.grid for name, channel in self.channels.items()},
            {name: guide.grid for name, guide in self.guides.items()},
        )


def is_as_loaded(study: Study) -> bool:
    """False for one that was built in Python, or in which a channel or guide was replaced."""
    parts, loaded = {**study.channels, **study.guides}, study.source.parts
    return parts.keys() == loaded.keys() and all(parts[name] is loaded[name] for name in parts)


def as_solved(study: Study) -> Study:
    """One whose results lie on the grids of its channels, however wide those are."""
    wide = {name: each._alike(shown=None) for name, each in study.channels.items() if each.shown}
    return replace(study, channels={**study.channels, **wide}) if wide else study


def check_is_study(study: object) -> None:
    if not isinstance(study, Study):
        raise InputError(f"{study!r} is not a Study. Read a study file with load_study first.")


def check_names(channels: Iterable[str], guides: Iterable[str]) -> None:
    """Names become file names, on file systems that may ignore case."""
    names = list(channels)
    if not names:
        raise InputError("the study has no channels. Add one, such as [channels.pet].")
    seen = set()
    for name in [*names, *guides]:
        if not _NAME.fullmatch(name):
            raise InputError(
                f"'{name}' cannot name a channel or guide. Use up to 64 letters, digits, '-' and "
                "'_', and start with a letter or digit."
            )
        if name.casefold() in seen:
            raise InputError(f"two channels or guides are named '{name}'. Rename one.")
        seen.add(name.casefold())


def check_guide(guide: Image, label: str) -> None:
    if not np.isfinite(guide.array).all():
        raise InputError(f"{label} has NaN or infinite values. Replace them, with 0 for instance.")
    if not guide.array.any():
        raise InputError(f"{label} is zero everywhere. Check that it is the right image.")


def check_overlap(channels: Mapping[str, Grid], guides: Mapping[str, Grid]) -> None:
    """Refuse a study that falls apart into pieces that share no space."""
    first = next(iter(channels))
    joined, apart = [channels[first]], {**channels, **guides}
    del apart[first]
    while touching := [n for n, grid in apart.items() if any(map(grid.overlaps, joined))]:
        grids = [(name, apart.pop(name)) for name in touching]
        joined += [grid for name, grid in grids if name in channels]
    for name, grid in apart.items():
        raise InputError(
            f"'{name}' ({grid}) does not overlap '{first}' ({channels[first]}). Check the "
            "positions in their files, correct one with offset_mm, or reconstruct them one at a "
            "time with --channels."
        )
