"""`petmr probe`: from a study file to a folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...base.errors import located
from ...base.settings import changed
from ...base.staging import check_writable
from ...running.listening import Listener
from ...studyfile.loading import study_of
from ...studyfile.parsing import parse_study
from ...studyfile.reading import read_inputs
from .run import FILES, Probe, checked, probed

_PREFIX = "probe."


def probe_study(
    path: Path,
    folder: Path,
    *,
    prior: str | None,
    solver: str | None,
    channels: Iterable[str] | None,
    settings: Mapping[str, Any],
    overwrite: bool,
    listener: Listener,
) -> Probe:
    """Keys of `settings` that begin with ``probe.`` are the probe's, and the others the study's."""
    keys = [key for key in settings if key.lower().startswith(_PREFIX)]
    own = changed({}, {key[len(_PREFIX) :]: settings[key] for key in keys})
    overrides = {key: value for key, value in settings.items() if key not in keys}
    file = parse_study(path, channels=channels, overrides=overrides, prior=prior, solver=solver)
    method, chosen = file.method(), checked(own, list(file.channels), file.source.left_out)
    check_writable(folder, FILES, overwrite=overwrite)
    listener.stage("Loading the study")
    study = study_of(read_inputs(file, method))
    with located(path):
        found = probed(study, method, chosen, listener)
    listener.stage("Writing the report")
    found.save(folder, overwrite=overwrite)
    return found
