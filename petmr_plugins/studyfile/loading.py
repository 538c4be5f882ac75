"""From a study file to a study: parse, read, correct, build, align."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..base.arrays import Array
from ..maths.grid import resized
from ..model.channel import Channel
from ..model.study import Study, is_as_loaded
from .aligning import align, survey, to_mu_maps
from .building import build
from .correcting import correct
from .framing import with_framings
from .parsing import parse_study, parse_tables
from .reading import Inputs, read_inputs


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
    return study_of(read_inputs(file))


def study_of(inputs: Inputs, moves: Mapping[str, Array] | None = None) -> Study:
    """Correct, build and align. With the `Source.moves` of an earlier study of the same patient,
    all is put where it lay in that, and nothing is measured."""
    is_measured = moves is None and inputs.source.align and inputs.source.defaults > 1
    return with_framings(_aligned(inputs) if is_measured else build(correct(inputs, moves)), inputs)


def _aligned(inputs: Inputs) -> Study:
    study = build(correct(inputs))
    found = survey(study, inputs)
    if found.mu_map_moves:
        back = to_mu_maps(found, study, inputs)
        del study  # two PET models may not fit in memory
        source = replace(inputs.source, loading_seconds=found.source.loading_seconds)
        moves = {**found.source.moves, **found.mu_map_moves, **back}
        study = build(correct(replace(inputs, source=source), moves))
        # The first PET image bore the mark of the misplaced μ-map.
        found = survey(study, inputs).after(found)
    return align(found, study, inputs)


def with_defaults(study: Study, edition: int | None) -> Study:
    """`study` as that edition of the defaults would have made it."""
    source = study.source
    if edition is None or edition == source.defaults:
        return study
    if not (source.given and source.path and is_as_loaded(study)):
        channels = {n: _as_released(c) if edition == 1 else c for n, c in study.channels.items()}
        return replace(study, channels=channels, source=replace(source, defaults=edition))
    path, tables = source.path, {kind: source.given[kind] for kind in ("channels", "guides")}
    source = replace(source, warnings=(), alignment=None, defaults=edition)
    file = replace(parse_tables(path, tables), source=source)
    return replace(study_of(read_inputs(file)), initial=study.initial)


def _as_released(channel: Channel) -> Channel:
    if channel._as_released is None:
        return channel._alike(follows_phase=False)
    then = channel._as_released()  # in the place to which it may have been moved
    return then._alike(grid=resized(channel.grid, then.grid.shape))
