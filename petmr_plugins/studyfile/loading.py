"""From a study file to a study."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from itertools import chain, starmap
from os import PathLike
from pathlib import Path
from typing import Any

from ..base.checksums import fingerprint
from ..base.errors import located, noted_warnings
from ..base.threads import limit_libraries
from ..model.priors import Prior
from ..model.solvers import Solver
from ..model.study import Study, is_as_loaded
from ..running.provenance import prior_fingerprints
from .building import Builder
from .memory import check_memory
from .parsing import StudyFile, parse_study, parse_tables
from .reading import StudyInputs
from .records import check_inputs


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
    return build_study(parse_study(Path(path), channels=channels, overrides=overrides))


def with_defaults(study: Study, edition: int | None) -> Study:
    """`study` as that edition of the defaults would have loaded it, if it came from a file."""
    source = study.source
    if edition in (None, source.defaults) or not (
        source.given and source.path and is_as_loaded(study)
    ):
        return study
    tables = {kind: source.given[kind] for kind in ("channels", "guides")}
    file = replace(parse_tables(source.path, tables), source=source)
    return replace(build_study(file.with_defaults(edition)), initial=study.initial)


def build_study(
    file: StudyFile,
    method: Collection[Prior | Solver] = (),
    check: Callable[[StudyInputs], None] | None = None,
) -> Study:
    """Before the models are built, `check` sees the inputs and may refuse them, and `method` must
    fit in memory."""
    limit_libraries()
    started = time.perf_counter()
    with noted_warnings() as notes:
        inputs = StudyInputs(file)
        if check:
            check(inputs)
        builder = Builder(inputs)
        checksums = tuple(starmap(fingerprint, inputs.files.read_from.items()))
        with located(file.path):
            if file.record:
                priors = [part for part in method if isinstance(part, Prior)]
                check_inputs(file.record, chain(checksums, *map(prior_fingerprints, priors)))
            check_memory(inputs.demands, method)
            channels = builder.channels(registers=file.registers)
            guides = {name: builder.guide(name) for name in inputs.guides}
            initial = {name: image for name in channels if (image := builder.initial(name))}
    source = replace(
        file.source,
        path=file.path.absolute(),
        channels={name: acquisition.settings for name, acquisition in inputs.channels.items()},
        guides={name: item.resolved() for name, item in file.guides.items()},
        inputs=checksums,
        warnings=tuple(notes),
        loading_seconds=time.perf_counter() - started,
        registrations=builder.registrations,
        mu_maps=builder.mu_maps,
        doses={name: each.dose for name, each in inputs.channels.items() if each.dose},
        parts={**channels, **guides},
    )
    with located(file.path):
        return Study(channels, guides, initial=initial, source=source)
