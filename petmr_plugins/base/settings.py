"""Typed, documented settings: the one source of validation, `--set`, TOML tables and help."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Tag,
    ValidationError,
    ValidationInfo,
)

from .errors import InputError, suggest
from .paths import exists, find_file, missing_file

OTHERS = "*"
"""In a table by channel, the key whose value serves all that are not named."""

_NO_KEYS = ("<", "constrained-")

Names: TypeAlias = Collection[str]
T = TypeVar("T")
Default = TypeVar("Default")


class Settings(BaseModel):
    """Base of every configurable thing. Each field has a type, a default and a docstring."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @classmethod
    def from_table(
        cls,
        table: Mapping[str, Any],
        where: str = "",
        *,
        folder: Path | None = None,
        other_keys: Iterable[str] = (),
    ) -> Self:
        """Validate what a user typed; a mistake becomes one `InputError` that names its key.

        `where` is the table's dotted name, paths are relative to `folder`, and `other_keys` are
        further keys that the table allows, to suggest from.
        """
        prefix = f"{where}." if where else ""
        table = respelt(table, cls.model_fields, prefix)
        for key in table:
            if key not in cls.model_fields:
                cure = suggest(key, [*cls.model_fields, *other_keys])
                raise InputError(f"{prefix}{key} is not a known setting. {cure}")
        try:
            values = {
                key: _in_its_case(value, cls.model_fields[key].annotation)
                for key, value in table.items()
            }
            return cls.model_validate(values, context={"folder": folder})
        except ValidationError as error:
            raise InputError(cls._explain(error.errors()[0], prefix)) from None

    @classmethod
    def _explain(cls, problem: Mapping[str, Any], prefix: str) -> str:
        # Pydantic also names the member of a union that it tried.
        path = [str(part) for part in problem["loc"] if not str(part).startswith(_NO_KEYS)]
        key = (prefix + ".".join(path)).rstrip(".")
        reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
        field = cls.model_fields.get(path[0]) if path else None
        meaning = " ".join((field.description or "").split()) if field else ""
        if problem["type"] == "missing" and len(path) == 1:
            what = f": {meaning[:1].lower()}{meaning[1:]}" if meaning else "."
            return f"{key} is missing. Add it{what}"
        if problem["type"] == "missing":
            return f"{prefix}{path[0]} has too few values. {meaning}"
        if problem["type"] == "value_error":
            return f"{key}: {reason}." if key else f"{reason}."
        if problem["type"] == "literal_error" and isinstance(problem["input"], str):
            choices = re.findall(r"'(.*?)'", problem["ctx"]["expected"])
            if choices:
                return f"{key} cannot be '{problem['input']}'. {suggest(problem['input'], choices)}"
        return f"{key} cannot be {problem['input']!r}: {reason[:1].lower()}{reason[1:]}."

    def check_names(self, where: str, channels: Names, guides: Names, left_out: Names) -> None:
        """Refuse a channel or guide that is named in a `StudyNames` field but does not exist.

        `left_out` are channels of the study file that this run does not load.
        """
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            # The mark of an optional field sits inside its union.
            nested = (getattr(option, "__metadata__", ()) for option in get_args(field.annotation))
            marks = [m for m in chain(field.metadata, *nested) if isinstance(m, StudyNames)]
            if not marks or not isinstance(value, dict | list | tuple):
                continue
            if not isinstance(value, dict) and any(mark.keys_only for mark in marks):
                continue
            known = [*channels, *left_out, *(guides if marks[0].of == "images" else ())]
            for name in value:
                if name not in known and not (name == OTHERS and isinstance(value, dict)):
                    raise InputError(
                        f"{where}.{key} names '{name}', which is not in the study. "
                        f"{suggest(name, known)}"
                    )


def respelt(table: Mapping[str, Any], known: Collection[str], prefix: str = "") -> dict[str, Any]:
    """`table`, where a key that differs from a `known` one in letter case alone becomes that."""
    spellings = {key.lower(): key for key in known}
    result = {}
    for key, value in table.items():
        meant = key if key in known else spellings.get(key.lower(), key)
        if meant in result:
            raise InputError(f"{prefix}{meant} is given twice, in different letter case. Keep one.")
        result[meant] = value
    return result


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`, where ``snr.t1`` is for one channel and leaves the others."""
    result = dict(settings)
    for dotted, value in changes.items():
        key, _, channel = dotted.partition(".")
        others = {} if result.get(key) is None else result[key]
        others = others if isinstance(others, dict) else {OTHERS: others}
        result[key] = others | {channel: value} if channel else value
    return result


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of nested tables, with its dotted name."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _in_its_case(value: object, annotation: Any) -> object:
    """A word that names one of a field's choices, in that choice's letter case."""
    options = (annotation, *get_args(annotation))
    choices = [word for each in options if get_origin(each) is Literal for word in get_args(each)]
    if not isinstance(value, str) or value in choices:
        return value
    return next((word for word in choices if str(word).lower() == value.lower()), value)


@dataclass(frozen=True)
class StudyNames:
    """Marks a field whose keys or items name channels, or any images (guides too) of the study."""

    of: Literal["channels", "images"] = "channels"
    keys_only: bool = False
    """If true, the items of a list are values, and no names."""


def _one_or_table(value: object) -> str:
    return "<table>" if isinstance(value, Mapping) else "<one>"


PerChannel: TypeAlias = Annotated[
    Annotated[T, Tag("<one>")] | Annotated[dict[str, T], Tag("<table>")],
    Discriminator(_one_or_table),
    StudyNames(keys_only=True),
]
"""One value for all channels, or a table of values by channel name."""


def for_channel(setting: Mapping[str, T] | T, name: str, default: Default) -> T | Default:
    """The value of a `PerChannel` setting for one channel; `default` if its table omits it."""
    if isinstance(setting, Mapping):
        return setting.get(name, setting.get(OTHERS, default))
    return setting


def existing(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder") or Path()
    path = find_file(folder, os.path.expanduser(path))  # noqa: PTH111  (this one never raises)
    if not exists(path):
        raise ValueError(missing_file(path))
    return path.absolute()


InputPath: TypeAlias = Annotated[Path, AfterValidator(existing)]
"""A file that must exist. In a study file, it is relative to that file."""
