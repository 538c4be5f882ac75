"""Parsing and validating a study file, without reading its data."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..errors import InputError, located, suggest
from ..formats import Reader, reader_for, reading
from ..mr.encoding import MrBackend
from ..paths import missing_file
from ..pet.channel import PetBackend
from ..plugins.lookup import get_backend
from ..settings import OTHERS, Settings
from ..text import read_text
from .method import retargeted
from .schema import STUDY_VERSION, ChannelKind, GuideTable, MrTable, PetTable, StudyTables
from .study import Source, check_names

Table = TypeVar("Table", bound=Settings, covariant=True)


@dataclass(frozen=True)
class Item(Generic[Table]):
    """A channel or guide: its own keys, and the reader that the remaining keys configure."""

    where: str
    table: Table
    reader: Reader

    def resolved(self) -> dict[str, Any]:
        return self.reader.model_dump(mode="json") | self.table.model_dump(mode="json")


@dataclass(frozen=True)
class StudyFile:
    path: Path
    channels: dict[str, Item[PetTable | MrTable]]
    guides: dict[str, Item[GuideTable]]
    source: Source


def parse_study(
    path: Path,
    *,
    channels: Iterable[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    prior: str | None = None,
    solver: str | None = None,
) -> StudyFile:
    """The file's tables, after a choice of `prior` and `solver` and then `overrides`."""
    if not path.exists():
        raise InputError(missing_file(path))
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the study file, such as {path / 'study.toml'}.")
    with reading(path):
        document = _document(path)
        StudyTables.from_table(document)
    document |= retargeted(document, prior, solver)
    with located(path):
        for key, value in (overrides or {}).items():
            _assign(document, key, value)
        tables = StudyTables.from_table(document)
        check_names(tables.channels, tables.guides)
        channels = [channels] if isinstance(channels, str) else channels
        wanted = list(tables.channels if channels is None else channels)
        for name in wanted:
            if name not in tables.channels:
                raise InputError(f"has no channel '{name}'. {suggest(name, tables.channels)}")
        if not wanted:
            raise InputError(f"no channel was chosen. Choose from: {', '.join(tables.channels)}.")
        chosen = {
            name: _channel(table, f"channels.{name}", path.parent)
            for name, table in tables.channels.items()
            if name in wanted
        }
        guides = {
            name: _item(GuideTable, "image", table, f"guides.{name}", path.parent)
            for name, table in tables.guides.items()
        }
    left_out = tuple(name for name in tables.channels if name not in chosen)
    source = Source(path, prior=tables.prior, solver=tables.solver, left_out=left_out)
    return StudyFile(path, chosen, guides, source)


def _document(path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"is not valid TOML: {error}. Text goes in straight quotes, numbers use a decimal "
            "point, and paths use forward slashes."
        ) from None
    version = document.get("version", STUDY_VERSION)
    if isinstance(version, int) and version > STUDY_VERSION:
        raise InputError(
            f"has version {version}, and this release reads up to version {STUDY_VERSION}. "
            "Upgrade petmr-plugins."
        )
    return document


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if not parents:
        raise InputError(f"cannot set '{key}'. Name its table too, as in prior.{key}.")
    table = document
    for depth, name in enumerate(parents):
        if depth == 1 and parents[0] == "channels" and name not in table:
            raise InputError(f"cannot set '{key}': no channel is '{name}'. {suggest(name, table)}")
        inner = table.setdefault(name, {})
        if not isinstance(inner, dict):
            # One value for all channels becomes a table, in which the others keep that value.
            per_channel = depth == 1 and parents[0] in ("prior", "solver")
            if not per_channel:
                raise InputError(f"cannot set '{key}': {name} is not a table.")
            inner = table[name] = {OTHERS: inner}
        table = inner
    table[last] = value


def _channel(table: Mapping[str, Any], where: str, folder: Path) -> Item[PetTable | MrTable]:
    # Without a modality, a key that no channel has is most likely that key, misspelt.
    known = {*PetTable.model_fields, *MrTable.model_fields}
    keys = ["modality"] if "modality" in table else _misspelt(table, known, "modality")
    kind = ChannelKind.from_table({key: table[key] for key in keys}, where).modality
    item: Item[PetTable | MrTable]
    item = _item(PetTable if kind == "pet" else MrTable, "data", table, where, folder)
    with located(f"{where}.backend"):
        get_backend(item.table.backend, PetBackend if kind == "pet" else MrBackend, kind.upper())
    return item


def _misspelt(table: Mapping[str, Any], known: Iterable[str], meant: str) -> list[str]:
    from difflib import get_close_matches

    return get_close_matches(meant, set(table) - set(known), n=1)


def _item(
    schema: type[Table], path_key: str, table: Mapping[str, Any], where: str, folder: Path
) -> Item[Table]:
    own = {key: value for key, value in table.items() if key in schema.model_fields}
    if path_key not in own:
        own |= {key: table[key] for key in _misspelt(table, own, path_key)}
    settings = schema.from_table(own, where, folder=folder)
    with located(f"{where}.{path_key}"):
        reader = reader_for(getattr(settings, path_key))
    options = {key: value for key, value in table.items() if key not in own}
    configured = reader.from_table(options, where, folder=folder, other_keys=schema.model_fields)
    return Item(where, settings, configured)
