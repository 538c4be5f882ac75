"""The step *parse*: a study file's tables, validated, with no data read."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..acquisition.alignment.registration import import_simpleitk
from ..base.errors import InputError, located, suggest
from ..base.paths import check_exists, reading
from ..base.settings import OTHERS, Settings, respelt
from ..base.text import read_text
from ..base.toml import parse_toml
from ..model.scheduling import is_thread_safe
from ..model.solvers import Solver
from ..model.study import Source, check_names
from ..plugins.backends import MrBackend, PetBackend, get_backend
from ..plugins.files import companions_of, reader_for
from ..plugins.formats import Reader
from ..plugins.lookup import configured, table_of
from ..plugins.models import ChannelModel
from .echoes import channels_meant, check_has_echoes, echo_tables, first_echoes
from .method import Method, choose_method, retargeted
from .records import read_record, recorded_tables
from .schema import (
    STUDY_VERSION,
    CalibrationTable,
    ChannelKind,
    GuideTable,
    MrTable,
    MuMapTable,
    PetTable,
    StudyTables,
)

Table = TypeVar("Table", bound=Settings, covariant=True)

_SHORT_FOR = {"mu_map": "image", "initial": "image", "model": "name", "calibration": "data"}
"""The key of its table that a plain word or path stands for."""


@dataclass(frozen=True)
class Item(Generic[Table]):
    """A channel or guide: its own keys, and the reader that the remaining keys configure."""

    where: str
    table: Table
    reader: Reader
    mu_maps: tuple["Item[MuMapTable]", ...] = ()
    initial: "Item[GuideTable] | None" = None
    models: tuple[ChannelModel, ...] = ()
    """Those that it names. Reading adds the scatter's."""
    calibration: "Item[CalibrationTable] | None" = None

    @property
    def is_thread_safe(self) -> bool:
        backend = get_backend(self.table.backend, object)  # type: ignore[attr-defined]
        return all(map(is_thread_safe, [backend, *self.models]))

    def resolved(self) -> dict[str, Any]:
        keys = self.reader.model_dump(mode="json") | self.table.model_dump(mode="json")
        return keys | self._parts()

    def as_given(self) -> dict[str, Any] | str:
        keys = self.given_keys()
        return keys if len(keys) > 1 else keys["image"]

    def given_keys(self) -> dict[str, Any]:
        reader, table = (
            model.model_dump(mode="json", exclude_unset=True) for model in (self.reader, self.table)
        )
        return table | reader | self._parts()

    def _parts(self) -> dict[str, Any]:
        mu_maps = [each.as_given() for each in self.mu_maps]
        parts: dict[str, Any] = {}
        if mu_maps:
            parts["mu_map"] = mu_maps if len(mu_maps) > 1 else mu_maps[0]
        if self.models:
            parts["model"] = [table_of("model", each) for each in self.models]
        if self.calibration:
            parts["calibration"] = self.calibration.given_keys()
        return parts | ({"initial": self.initial.as_given()} if self.initial else {})

    def paths(self) -> list[Path]:
        """Every file that it reads."""
        named = [path for model in self.models for path in model.files()]
        found = [each for path in named for each in (path, *companions_of(path))]
        for part in [*self.with_parts(), *filter(None, [self.calibration])]:
            for key, path in dict(part.table).items():
                if isinstance(path, Path):
                    found.append(path)
                    with suppress(InputError), reading(path):  # a run names what is wrong
                        own = key in ("data", "image")
                        found += (
                            part.reader if own else reader_for(path).from_table({})
                        ).companions(path)
        return found

    def with_parts(self) -> list["Item[Any]"]:
        return [self, *self.mu_maps, *filter(None, [self.initial])]


@dataclass(frozen=True)
class StudyFile:
    path: Path
    channels: dict[str, Item[PetTable | MrTable]]
    guides: dict[str, Item[GuideTable]]
    source: Source
    record: Mapping[str, Any] | None = None
    """That of the run which this repeats, if the file is a ``run.json``."""

    def items(self) -> list[Item[Any]]:
        return [*self.channels.values(), *self.guides.values()]

    def paths(self) -> list[Path]:
        return [path for item in self.items() for path in item.paths()]

    def method(self) -> Method:
        return choose_method(self.source, None, None, self.channels, self.guides)

    def with_defaults(self, edition: int | None) -> "StudyFile":
        """For going on with an earlier run, if `edition` is that of one."""
        return replace(self, source=replace(self.source, defaults=edition)) if edition else self

    @property
    def registers(self) -> bool:
        return any(part.table.register_to for item in self.items() for part in item.with_parts())


def parse_study(
    path: Path,
    *,
    channels: Iterable[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    prior: str | None = None,
    solver: str | None = None,
) -> StudyFile:
    """The file's tables, after a choice of `prior` and `solver` and then `overrides`."""
    check_exists(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the study file, such as {path / 'study.toml'}.")
    record = read_record(path) if is_record(path) else None
    with reading(path):
        document = recorded_tables(record) if record else _document(path)
    if all(isinstance(document.get(kind, {}), dict) for kind in ("prior", "solver")):
        document |= retargeted(document, prior, solver)
    channels = [channels] if isinstance(channels, str) else channels and list(channels)
    with located(path):
        later = {k: v for k, v in (overrides or {}).items() if _names_no_table(k, document)}
        for key, value in (overrides or {}).items():
            if key not in later:
                _assign(document, key, value)
        document["channels"] = _with_echoes(document, path.parent, channels)
        for key, value in later.items():  # for one echo
            if key.lower().endswith(".echoes"):
                raise InputError(f"cannot set '{key}'. Name a table of the study file.")
            _assign(document, key, value)
    return parse_tables(path, document, channels, record)


def parse_tables(
    path: Path,
    document: Mapping[str, Any],
    channels: Iterable[str] | None = None,
    record: Mapping[str, Any] | None = None,
) -> StudyFile:
    with located(path):
        tables = StudyTables.from_table(document)
        check_names(tables.channels, tables.guides)
        wanted = channels_meant(tables.channels if channels is None else channels, tables.channels)
        for name in wanted:
            if name not in tables.channels:
                raise InputError(f"has no channel '{name}'. {suggest(name, tables.channels)}")
        if not wanted:
            raise InputError(f"no channel was chosen. Choose from: {', '.join(tables.channels)}.")
        chosen = {
            name: parse_channel(table, f"channels.{name}", path.parent)
            for name, table in tables.channels.items()
            if name in wanted
        }
        guides = {
            name: _item(GuideTable, "image", table, f"guides.{name}", path.parent)
            for name, table in tables.guides.items()
        }
        left_out = tuple(name for name in tables.channels if name not in chosen)
        left_out += tuple(record["given"]["left_out"] if record else ())
        _check_registrations({**chosen, **guides}, left_out)
        echoes = first_echoes({n: (each.resolved(), each.reader) for n, each in chosen.items()})
    given = {
        "channels": {name: item.given_keys() for name, item in chosen.items()},
        "guides": {name: item.given_keys() for name, item in guides.items()},
        "left_out": list(left_out),
    }
    source = Source(path, prior=tables.prior, solver=tables.solver, given=given, left_out=left_out)
    source = replace(source, echoes=echoes, align=tables.align)
    return StudyFile(path, chosen, guides, source, record).with_defaults(
        record["defaults"] if record else None
    )


def is_record(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _names_no_table(key: str, document: Mapping[str, Any]) -> bool:
    kind, name, *_ = *key.split("."), ""
    return (
        kind == "channels" and isinstance(known := document.get(kind), dict) and name not in known
    )


def _with_echoes(
    document: Mapping[str, Any], folder: Path, wanted: Iterable[str] | None
) -> dict[str, Any]:
    """The channels' tables, with one for each echo."""
    given, tables = StudyTables.from_table(document).channels, dict[str, Any]()
    for name, table in given.items():
        own, where = {name: table}, f"channels.{name}"
        if any(key.lower() == "echoes" for key in table):
            is_wanted = wanted is None or any(name in (n, n.rpartition("-")[0]) for n in wanted)
            with nullcontext() if is_wanted else suppress(InputError):  # its file may be away
                item = parse_channel(table, where, folder)
                if isinstance(item.table, MrTable) and item.table.echoes:
                    with located(f"{where}.echoes"):
                        own = echo_tables(name, table, item.table, item.reader)
        for taken in own.keys() & given.keys() - {name}:
            raise InputError(f"{where}.echoes makes a second channel '{taken}'. Rename one.")
        tables |= own
    return tables


def _check_registrations(items: Mapping[str, Item[Any]], left_out: tuple[str, ...]) -> None:
    needs: dict[str, set[str]] = {name: set() for name in items}
    for name, item in items.items():
        for part in item.with_parts():
            if (target := part.table.register_to) is None:
                continue
            with located(f"{part.where}.register_to"):
                if target not in items:
                    cure = "Add it to --channels." if target in left_out else suggest(target, items)
                    raise InputError(f"this run has no channel or guide '{target}'. {cure}")
                import_simpleitk()
                is_mu_map = any(part is each for each in item.mu_maps)
                if (
                    is_mu_map
                    and target != name
                    and (item.table.transform or item.table.register_to)
                ):
                    raise InputError(f"a μ-map moves with its channel. Register it to '{name}'.")
            if part is item or (is_mu_map and target != name):
                needs[name].add(target)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        raise InputError(
            f"register_to goes in a circle: {' to '.join(error.args[1])}. Let one of them stay."
        ) from None


def _document(path: Path) -> dict[str, Any]:
    document = respelt(parse_toml(read_text(path)), StudyTables.model_fields)
    for kind in ("prior", "solver"):
        if isinstance(table := document.get(kind), dict):
            document[kind] = respelt(table, ["name", *Solver.model_fields], f"{kind}.")
    version = document.get("version", STUDY_VERSION)
    if isinstance(version, int) and version > STUDY_VERSION:
        raise InputError(
            f"has version {version}, and this release reads up to version {STUDY_VERSION}. "
            "Upgrade petmr-plugins."
        )
    return document


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if not parents and last.lower() != "align":
        raise InputError(f"cannot set '{key}'. Name its table too, as in prior.{key}.")
    table = document
    for depth, name in enumerate(parents):
        if depth == 1 and parents[0] == "channels" and name not in table:
            raise InputError(f"cannot set '{key}': no channel is '{name}'. {suggest(name, table)}")
        inner = table.setdefault(name, {})
        if name == "model" and isinstance(inner, list) and len(inner) == 1:
            inner = table[name] = inner[0]
        if not isinstance(inner, dict):
            # One value for all channels becomes a table, in which the others keep that value.
            per_channel = depth == 1 and parents[0] in ("prior", "solver")
            if name in _SHORT_FOR and isinstance(inner, str):
                inner = table[name] = {_SHORT_FOR[name]: inner}
            elif per_channel:
                inner = table[name] = {OTHERS: inner}
            else:
                raise InputError(f"cannot set '{key}': {name} is not a table.")
        table = inner
    for spelling in [key for key in table if key.lower() == last.lower()][:1]:
        last = spelling
    table[last] = value


def parse_channel(table: Mapping[str, Any], where: str, folder: Path) -> Item[PetTable | MrTable]:
    # Without a modality, a key that no channel has is most likely that key, misspelt.
    known = {*PetTable.model_fields, *MrTable.model_fields}
    table = respelt(table, known, f"{where}.")
    keys = ["modality"] if "modality" in table else _misspelt(table, known, "modality")
    kind = ChannelKind.from_table({key: table[key] for key in keys}, where).modality
    item: Item[PetTable | MrTable]
    item = _item(PetTable if kind == "pet" else MrTable, "data", table, where, folder)
    with located(f"{where}.backend"):
        get_backend(item.table.backend, PetBackend if kind == "pet" else MrBackend)
    mu_maps = [_image(MuMapTable, *each, folder) for each in _listed(table, "mu_map", where)]
    models = [_model(*each, folder) for each in _listed(table, "model", where)]
    first = table.get("initial")
    initial = None if first is None else _image(GuideTable, first, f"{where}.initial", folder)
    if isinstance(item.table, MrTable):
        if item.table.coils_from_contrast is not None:
            with located(f"{where}.coils_from_contrast"):
                check_has_echoes(item.reader, item.table.data)
        if (scan := item.table.calibration) is not None:
            own = scan if isinstance(scan, Mapping) else {"data": scan}
            part = _item(CalibrationTable, "data", own, f"{where}.calibration", folder)
            item = replace(item, calibration=part)
    return replace(item, mu_maps=tuple(mu_maps), initial=initial, models=tuple(models))


def _listed(table: Mapping[str, Any], key: str, where: str) -> list[tuple[Any, str]]:
    """The one value of `key` or its several, each with its name in messages."""
    if isinstance(given := table.get(key), list | tuple):
        return [
            (each, f"{where}.{key}[{n}]") for n, each in enumerate(given, 1) if each is not None
        ]
    return [] if given is None else [(given, f"{where}.{key}")]


def _model(value: object, where: str, folder: Path) -> ChannelModel:
    """A name, or a table with the name and the parameters."""
    table = respelt(value, ["name"], f"{where}.") if isinstance(value, Mapping) else {"name": value}
    if "name" not in table:
        raise InputError(f"{where}.name is missing. Name one of the models in petmr plugins.")
    return configured("model", table.pop("name"), table, where, folder)


def _image(schema: type[Table], value: object, where: str, folder: Path) -> Item[Table]:
    """A path, or a table with the path as its `image`."""
    return _item(
        schema, "image", value if isinstance(value, Mapping) else {"image": value}, where, folder
    )


def _misspelt(table: Mapping[str, Any], known: Iterable[str], meant: str) -> list[str]:
    from difflib import get_close_matches

    return get_close_matches(meant, set(table) - set(known), n=1)


def _item(
    schema: type[Table], path_key: str, table: Mapping[str, Any], where: str, folder: Path
) -> Item[Table]:
    table = respelt(table, schema.model_fields, f"{where}.")
    own = {key: value for key, value in table.items() if key in schema.model_fields}
    if path_key not in own:
        own |= {key: table[key] for key in _misspelt(table, own, path_key)}
    settings = schema.from_table(own, where, folder=folder)
    with located(f"{where}.{path_key}"):
        reader = reader_for(getattr(settings, path_key))
    options = {key: value for key, value in table.items() if key not in own}
    own_reader = reader.from_table(options, where, folder=folder, other_keys=schema.model_fields)
    return Item(where, settings, own_reader)
