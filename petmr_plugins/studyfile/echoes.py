"""A table with `echoes` stands for one channel an echo, all with the coils of the first."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..plugins.files import reading_with
from ..plugins.formats import Reader
from .schema import MrTable

_SHARED = ("coil_maps", "calibration", "virtual_coils", "offset_mm", "transform", "register_to")


def check_has_echoes(reader: Reader, path: Path) -> None:
    if "contrast" not in type(reader).model_fields:
        raise InputError(
            f"the reader of {path.name} knows no echoes. Give each a channel, and all of them the "
            "same coil_maps."
        )


def echo_tables(
    name: str, given: Mapping[str, Any], table: MrTable, reader: Reader
) -> dict[str, dict[str, Any]]:
    """By channel, from the keys that were `given`, which `table` and `reader` hold."""
    check_has_echoes(reader, table.data)
    if dict(reader)["contrast"] is not None or table.coils_from_contrast is not None:
        raise InputError("it sets contrast and coils_from_contrast itself. Remove those, or it.")
    numbers = table.echoes
    if numbers == "all":
        numbers = _echoes_in(type(reader), table.data, table.data.stat().st_mtime_ns)
    keys = {key: value for key, value in given.items() if key.lower() != "echoes"}
    keys["coils_from_contrast"] = numbers[0] - 1
    return {f"{name}-{n}": deepcopy(keys) | {"contrast": n - 1} for n in numbers}


@lru_cache(maxsize=16)
def _echoes_in(reader: type[Reader], path: Path, modified: int) -> list[int]:
    """It reads the whole file, and a contest parses its study many times."""
    cure = "or list them, as in [1, 2]."
    try:
        with reading_with(path, reader):
            contrasts = (reader.describe(path) or {}).get("contrast")
    except InputError as error:
        raise InputError(f"{str(error).removesuffix('.')}; {cure}") from None
    if not contrasts:
        raise InputError(f"{path.name} does not name several echoes. Remove this key, {cure}")
    return [number + 1 for number in contrasts]


def channels_meant(words: Iterable[str], tables: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The name of a table of echoes stands for them all."""
    echoes = [name for name, table in tables.items() if "coils_from_contrast" in table]
    names = []
    for word in words:
        own = [name for name in echoes if name.rpartition("-")[0] == word]
        names += own if own and word not in tables else [word]
    return names


def first_echoes(channels: Mapping[str, tuple[Mapping[str, Any], Reader]]) -> dict[str, str]:
    """For each echo, the first channel of its scan; from each channel's settings and reader."""
    scans: dict[str, str] = {}
    firsts = {}
    for name, (keys, reader) in channels.items():
        if (contrast := keys.get("coils_from_contrast")) is not None:
            scan = repr((keys["data"], contrast, reader.model_dump(exclude={"contrast"})))
            firsts[name] = first = scans.setdefault(scan, name)
            for key in (key for key in _SHARED if keys[key] != channels[first][0][key]):
                raise InputError(
                    f"'{first}' and '{name}' are echoes of one scan, and differ in {key}. Give "
                    "both the same, or their images could not be combined."
                )
    return firsts
