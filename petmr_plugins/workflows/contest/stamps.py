"""What a case depends on, so that it runs again when any of that changes."""

import hashlib
import json
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from ...model.study import DEFAULTS
from ...studyfile.defaults import LATER_KEYS
from ...studyfile.parsing import Item, StudyFile
from ...studyfile.schema import MrTable
from .scores import truth_files


def study_stamps(file: StudyFile) -> list[Any]:
    truth = truth_files(file.path)
    paths = [file.path, *truth, *file.paths()]
    # A transform's file shows only in the settings, as its matrix.
    return [file_stamps(paths), [_settings(item) for item in file.items()]]


def _settings(item: Item[Any]) -> dict[str, Any]:
    """A case stays valid when a release adds keys, but not when it changes their defaults."""
    keys = {k: v for k, v in item.resolved().items() if v is not None or k not in LATER_KEYS}
    has_defaults = item.reader.reads_scanner_files or isinstance(item.table, MrTable)
    return keys | ({"defaults": DEFAULTS} if has_defaults else {})


def stamps_outside(file: StudyFile) -> list[Any]:
    """Of what the settings add to a simulated folder, such as a guide."""
    home = file.path.resolve().parent
    return file_stamps(path for path in file.paths() if home not in path.resolve().parents)


@cache
def source_digest(module: str) -> str:
    """Of the module's whole package: an author edits a plugin without raising its version."""
    top = sys.modules[module.partition(".")[0]]
    files = [file for root in getattr(top, "__path__", ()) for file in Path(root).rglob("*.py")]
    files = files or [Path(name) for name in filter(None, [getattr(top, "__file__", None)])]
    return digest([file.read_bytes() for file in sorted(files) if file.is_file()])


def file_stamps(paths: Iterable[Path]) -> list[Any]:
    return [
        (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns)
        for path in paths
        if path.exists()
    ]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
