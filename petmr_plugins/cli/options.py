"""Values typed on the command line."""

from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from ..studies.toml import parse_toml


def parse_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """``table.key=value`` pairs. A value is TOML, or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {assignment}: write TABLE.KEY=VALUE, as in prior.strength=2.")
        try:
            overrides[key] = parse_toml(f"value = {text}")["value"]
        except InputError:
            # Shells strip the quotes from ["a", "b"].
            is_list = text.startswith("[") and text.endswith("]")
            overrides[key] = parse_names(text[1:-1]) if is_list else text
    return overrides
