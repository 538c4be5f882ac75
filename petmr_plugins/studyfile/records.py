"""Reading ``run.json``, to run again what it records."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ..base.errors import InputError, warn
from ..base.paths import reading
from ..base.text import read_json
from ..plugins.registry import registry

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
    extras: list[str] = []
    traces: list[str] = []
    regions: _Input | None = None
    interrupted: bool = False
    align: bool = True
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


def recorded_tables(record: Mapping[str, Any]) -> dict[str, Any]:
    """A study file's tables. A record never loads code: it only says what is missing."""
    given, settings = record["given"], record["settings"]
    if given is None:
        raise InputError("does not hold a study file's tables. Run its script or study file again.")
    for name in record["initial_images"]:
        if "initial" not in given["channels"].get(name, {}):
            raise InputError(f"'{name}' started from an image in Python. Run its script again.")
    for name, checksum in record["plugin_files"].items():
        if name not in registry().files:
            raise InputError(f"that run loaded the file {name}. If you trust it, add --plugin.")
        if registry().files[name] != checksum:
            warn(f"{name} has changed since that run, so the images may differ.")
    for package, version in record["versions"].items():
        with suppress(metadata.PackageNotFoundError, ValueError):
            if (now := metadata.version(package)) != version:
                warn(f"that run had {package} {version}, and this has {now}: images may differ.")
    method = {kind: dict(settings[kind]) for kind in ("prior", "solver")}
    tables = {kind: given[kind] for kind in ("channels", "guides")}
    return {"align": record["align"], **tables, **method}


def check_inputs(record: Mapping[str, Any], inputs: Iterable[Mapping[str, Any]]) -> None:
    then = {each["path"]: each["sha256"] for each in record["inputs"]}
    for each in inputs:
        if each["path"] != record["study_file"] and (
            then.get(each["path"], each["sha256"]) != each["sha256"]
        ):
            raise InputError(
                f"{each['path']} has changed since that run. Put it back; or, to reconstruct it "
                "as it is now, name a study file."
            )
