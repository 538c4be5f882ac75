"""From a study file to a study: parse, read, correct, build."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..maths.grid import resized
from ..model.channel import Channel
from ..model.study import Study, is_as_loaded
from .building import build
from .correcting import correct
from .parsing import parse_study, parse_tables
from .reading import read_inputs


def load_study(
    path: str | PathLike[str],
    *,
    channels: Iterable[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study file, or the ``run.json`` of a result, and build each channel's model.

    `channels` loads only those. `overrides` replaces keys of the file by their dotted names, as
    in ``{"channels.pet.psf_fwhm_mm": 4}``. All input is checked before any long work starts.
    """
    file = parse_study(Path(path), channels=channels, overrides=overrides)
    return build(correct(read_inputs(file)))


def with_defaults(study: Study, edition: int | None) -> Study:
    """`study` as that edition of the defaults would have made it."""
    source = study.source
    if edition is None or edition == source.defaults:
        return study
    if not (source.given and source.path and is_as_loaded(study)):
        channels = {n: _as_released(c) if edition == 1 else c for n, c in study.channels.items()}
        return replace(study, channels=channels, source=replace(source, defaults=edition))
    tables = {kind: source.given[kind] for kind in ("channels", "guides")}
    file = replace(parse_tables(source.path, tables), source=replace(source, warnings=()))
    return replace(build(correct(read_inputs(file.with_defaults(edition)))), initial=study.initial)


def _as_released(channel: Channel) -> Channel:
    if channel._as_released is None:
        return channel._alike(follows_phase=False)
    then = channel._as_released()  # in the place to which it may have been moved
    return then._alike(grid=resized(channel.grid, then.grid.shape))
