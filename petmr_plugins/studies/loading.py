"""From a study file to a study."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import PetmrWarning, located
from ..provenance import fingerprint
from .inputs import StudyInputs
from .study import Study
from .studyfile import StudyFile, parse_study


def load_study(
    path: str | PathLike[str],
    *,
    channels: Iterable[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study file and its data, and build each channel's model.

    `channels` loads only those. `overrides` replaces keys of the file by their dotted names, as
    in ``{"channels.pet.psf_fwhm_mm": 4}``. All input is checked before any long work starts.
    """
    return build_study(parse_study(Path(path), channels=channels, overrides=overrides))


def build_study(file: StudyFile, check_files: Callable[[list[Path]], None] | None = None) -> Study:
    """`check_files` sees the paths of all inputs, and may refuse, before the models are built."""
    started = time.perf_counter()
    with _noted_warnings() as notes:
        inputs = StudyInputs(file)
        if check_files:
            check_files(list(inputs.files))
        channels = {}
        for name, acquisition in inputs.channels.items():
            with located(f"{file.path}: channels.{name}"):
                channels[name] = acquisition.build()
    source = replace(
        file.source,
        path=file.path.absolute(),
        channels={name: acquisition.settings for name, acquisition in inputs.channels.items()},
        guides={name: item.resolved() for name, item in file.guides.items()},
        inputs=tuple(map(fingerprint, inputs.files)),
        warnings=tuple(notes),
        loading_seconds=time.perf_counter() - started,
    )
    return Study(channels, inputs.guides, source=source)


@contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """Collect our warnings for the record, and then issue all warnings as usual."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PetmrWarning)
        yield notes
    for each in caught:
        if issubclass(each.category, PetmrWarning):
            notes.append(str(each.message))
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
