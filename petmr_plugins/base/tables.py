"""Rows of results as CSV, and as text."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

Row = Mapping[str, Any]

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_FORMATS = {
    "nrmse": ".4f",
    "ssim": ".3f",
    "deviance": ".3f",
    "seconds": ".1f",
    "p": ".2g",
    "p_holm": ".2g",
}


def columns_of(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def write_csv(rows: Sequence[Row], path: Path, columns: Sequence[str] = ()) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.6g}"
        is_formula = isinstance(value, str) and (
            value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r", "\n")
        )
        return f"'{value}" if is_formula else value

    names = list(columns) or columns_of(rows)
    with path.open("w", encoding="utf-8", newline="") as file:
        # With all text in quotes, a semicolon in it cannot start a cell either.
        quoted = csv.writer(file, quoting=csv.QUOTE_ALL)
        quoted.writerow(map(cell, names))
        quoted.writerows([cell(row.get(name)) for name in names] for row in rows)


def shown(key: str, value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return (
        f"{value:+.1%}"
        if key.startswith("bias")
        else format(value, _FORMATS.get(key, ".2f" if key.endswith("_db") else ".4g"))
    )


def as_cells(rows: Sequence[Row]) -> list[list[str]]:
    """The heading, and then each row."""
    names = columns_of(rows)
    return [names, *([shown(name, row.get(name)) for name in names] for row in rows)]


def as_text(rows: Sequence[Row]) -> str:
    cells = as_cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def text_of(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
