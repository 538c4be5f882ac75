"""TOML as people type it."""

import re
import tomllib
from typing import Any

from ..errors import InputError

# Comments and literal strings are matched too, so that a quote inside them starts nothing.
_TOKEN = re.compile(r"""#[^\n]*|'[^'\n]*'|"[^"\n]*\"""")
_MEANT_ESCAPES = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")


def parse_toml(text: str) -> dict[str, Any]:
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
