"""Reading ``run.json``."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ..base.errors import InputError
from ..base.text import read_json
from ..plugins.formats import reading

RUN_FORMAT, RUN_VERSION = "petmr-run", 2

_Tables = dict[str, dict[str, Any]]


class _Input(BaseModel, defer_build=True):
    path: str
    sha256: str


class _Plugin(BaseModel, extra="allow", defer_build=True):
    name: str


class _Settings(BaseModel, defer_build=True):
    channels: _Tables
    guides: _Tables
    prior: _Plugin
    solver: _Plugin


class _Given(BaseModel, defer_build=True):
    channels: _Tables
    guides: _Tables
    left_out: list[str]


class _Record(BaseModel, defer_build=True):
    """The parts that are read back."""

    study_file: str | None
    settings: _Settings
    inputs: list[_Input]
    versions: dict[str, str]
    initial_images: list[str]
    channels: _Tables
    history: list[Any]
    given: _Given | None = None
    plugin_files: dict[str, str] = {}
    automatic_channels: dict[str, Any] = {}
    interrupted: bool = False
    defaults: int = 1  # version 1 does not say


def read_record(path: Path) -> dict[str, Any]:
    with reading(path):
        record = read_json(path, RUN_FORMAT, RUN_VERSION)
        try:
            return record | _Record.model_validate(record).model_dump()
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"{key} is missing or damaged. Restore the file.") from None


def earlier_record(folder: Path) -> dict[str, Any] | None:
    """That of the result in `folder`. A damaged one is a file like any other."""
    try:
        return read_record(folder / "run.json")
    except InputError:
        return None
