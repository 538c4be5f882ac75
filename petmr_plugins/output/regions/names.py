"""The names of regions, from a table like that of a BIDS segmentation."""

import csv
import re
from pathlib import Path

from ...base.errors import InputError
from ...base.paths import find_file, reading
from ...base.text import read_text

_CURE = "Head it with index and name, and part the columns by tabs."


def table_beside(image: Path) -> Path | None:
    stem = Path(re.sub(r"(?i)\.gz$", "", image.absolute().name)).stem
    path = find_file(image.absolute().parent, f"{stem}.tsv")
    return path if path.is_file() else None


def read_names(path: Path) -> dict[int, str]:
    """By label."""
    with reading(path):
        rows = _rows(read_text(path))
        heading = [cell.lower() for cell in rows[0][1]] if rows else []
        if heading.count("index") != 1 or heading.count("name") != 1:
            raise InputError(f"does not begin with the columns index and name. {_CURE}")
        names: dict[int, str] = {}
        for line, cells in rows[1:]:
            if any(cells[len(heading) :]):
                raise InputError(f"line {line} has more columns than the heading. {_CURE}")
            row = dict(zip(heading, cells, strict=False))
            if (label := _label(row.get("index", ""), line)) in names:
                raise InputError(f"line {line} names the label {label} again. Keep one line.")
            names[label] = row.get("name", "")
        return {label: name for label, name in names.items() if name not in ("", "n/a")}


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """Those that hold anything, with their line's number."""
    rows = []
    for number, line in enumerate(text.split("\n"), start=1):
        try:  # line by line, so that a stray quote cannot swallow the next regions
            cells = [each.strip() for each in next(csv.reader([line], delimiter="\t"), [])]
        except csv.Error as error:
            raise InputError(f"line {number} cannot be read ({error}). {_CURE}") from None
        if any(cells) and not cells[0].startswith("#"):
            rows.append((number, cells))
    return rows


def _label(text: str, line: int) -> int:
    # Three zeros after a point could also be a thousand.
    if not (found := re.fullmatch(r"([0-9]{1,9})([.,]00?)?", text)):
        raise InputError(f"line {line} has the index '{text}'. Give a whole number, then a tab.")
    return int(found[1])
