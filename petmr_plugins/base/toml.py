"""TOML as people type it, and as we write it."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from .errors import InputError

# Comments and literal strings are matched too, so that a quote inside them starts nothing.
_TOKEN = re.compile(r"""#[^\n]*|'[^'\n]*'|"[^"\n]*\"""")
_MOST_LEVELS = 32
_MEANT_ESCAPES = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")


def parse_toml(text: str) -> dict[str, Any]:
    document = _parsed(text)
    level: list[Any] = [document]
    for _ in range(_MOST_LEVELS):
        tables = (each.values() if isinstance(each, dict) else each for each in level)
        if not (level := [v for table in tables for v in table if isinstance(v, dict | list)]):
            return document
    raise InputError(f"has a key or a list over {_MOST_LEVELS} levels deep. Correct it.")


def _parsed(text: str) -> dict[str, Any]:
    """A lone backslash in quotes stays one: in "data\\t1.h5" it starts a name, not a tab."""
    try:
        try:
            return tomllib.loads(_TOKEN.sub(_with_backslashes, text))
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Text goes in straight quotes, and numbers use a "
            "decimal point."
        ) from None


def _with_backslashes(token: re.Match[str]) -> str:
    is_path = token[0].startswith('"') and "\\" in _MEANT_ESCAPES.sub("", token[0])
    return token[0].replace("\\", "\\\\") if is_path else token[0]


def toml_text(document: Mapping[str, Any]) -> str:
    import tomli_w

    def without_blanks(table: Mapping[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in table.items() if value not in (None, {})}
        return {k: without_blanks(v) if isinstance(v, Mapping) else v for k, v in kept.items()}

    return tomli_w.dumps(without_blanks(document))
