"""Values typed on the command line."""

import re
from collections.abc import Iterable
from typing import Any

from ..base.errors import InputError
from ..base.toml import parse_toml


def parse_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def parse_value(text: str) -> Any:
    """TOML, or else plain text."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except InputError:
        # Shells strip the quotes from ["a", "b"].
        is_list = text.startswith("[") and text.endswith("]")
        return parse_names(text[1:-1]) if is_list else text


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """``table.key=value`` pairs."""
    pairs = (
        _split(each, "--set", "TABLE.KEY=VALUE, as in prior.strength=2") for each in assignments
    )
    return {key: parse_value(text) for key, text in pairs}


def parse_grid(axes: Iterable[str]) -> dict[str, list[Any]]:
    """``table.key=a,b,c``. A comma inside brackets or braces belongs to one value."""
    grid: dict[str, list[Any]] = {}
    for axis in axes:
        key, text = _split(axis, "--vary", "TABLE.KEY=A,B, as in prior.strength=1,2")
        items = re.findall(r"(?:\[[^\]]*\]|\{[^}]*\}|[^,])+", text)
        if key in grid or not items:
            raise InputError(f"--vary {axis}: give each key once, with its values.")
        grid[key] = [parse_value(item.strip()) for item in items]
    return grid


def _split(assignment: str, flag: str, form: str) -> tuple[str, str]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals and text):
        raise InputError(f"{flag} {assignment}: write {form}.")
    return key, text
