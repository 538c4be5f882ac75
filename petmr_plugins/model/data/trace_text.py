"""A trace as a table in a text file. Each column's name says its direction and its unit."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.text import read_text

VERSION = 1
_MOST_BYTES = 2**28
_DIRECTIONS = (("left", "right"), ("posterior", "anterior"), ("superior", "inferior"))
_SECONDS, _MM = {"s": 1.0, "ms": 1e-3, "min": 60.0}, {"mm": 1.0, "cm": 10.0, "m": 1e3}
_DEGREES = {"deg": 1.0, "rad": 180 / np.pi}
_COLUMNS = (
    (("time",), _SECONDS),
    *((ways, _MM) for ways in _DIRECTIONS),
    *(([f"about_{way}" for way in ways], _DEGREES) for ways in _DIRECTIONS),
)
_NAMES = [f"{ways[0]}_{next(iter(units))}" for ways, units in _COLUMNS]
_NAMES_LINE = re.compile(r"(?i)(?!\s*#)(?=.*time)(?=.*about.(left|right))")
_FARTHEST_MM, _FARTHEST_DEGREES = 300.0, 90.0


def trace_text(edges_s: Array, parameters: Array) -> str:
    """`parameters` are about the isocentre."""
    rows = np.c_[edges_s[:-1], parameters, np.diff(edges_s)].round(4) + 0.0
    lines = [[*_NAMES, "duration_s"], *([f"{value:.10g}" for value in row] for row in rows)]
    return f"# petmr-trace version {VERSION}\n" + "".join("\t".join(each) + "\n" for each in lines)


def read_trace(path: Path) -> tuple[Array, Array]:
    """The arguments of `trace_text`. A pose holds until the next one's time."""
    text = read_text(path, _MOST_BYTES)
    if (stated := re.match(r"\s*# petmr-trace version (\d+)", text)) and int(stated[1]) > VERSION:
        raise InputError(f"has version {stated[1]}, which is too new. Upgrade petmr-plugins.")
    if len(rows := list(_rows(text))) < 2:
        raise InputError(f"holds no poses. Give a line with {' '.join(_NAMES)}, and then those.")
    names = [re.sub(r"[\W_]+", "_", each.lower()).strip("_") for each in rows.pop(0)[1]]
    columns = [_column(names, *each) for each in _COLUMNS]
    if any(name.startswith("duration") for name in names):
        columns.append(_column(names, ["duration"], _SECONDS))
    table = np.array([_numbers(*row, len(names), columns) for row in rows])
    times_s, parameters = table[:, 0], table[:, 1:7]
    for index in np.flatnonzero(np.diff(times_s) <= 0)[:1]:
        raise InputError(f"line {rows[index + 1][0]} is no later than the one before. Sort them.")
    if (
        np.abs(parameters[:, :3]).max() > _FARTHEST_MM
        or np.abs(parameters[:, 3:]).max() > _FARTHEST_DEGREES
    ):
        raise InputError("holds poses that no head in a scanner can take. Check its units.")
    usual_s = np.median(np.diff(times_s)) if len(table) > 1 else 0.0
    return np.r_[times_s, times_s[-1] + (table[-1, 7] if len(columns) > 7 else usual_s)], parameters


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells. The line of names shows what divides them."""
    divider, lines = None, text.replace("−", "-").split("\n")
    titles = next((n for n, line in enumerate(lines) if _NAMES_LINE.match(line)), 0)
    for number, line in enumerate(lines[titles:], titles + 1):
        if line.strip(" \t,;") and not line.lstrip().startswith("#"):
            divider = divider or next((each for each in "\t;," if each in line.strip()), " ")
            cells = line.split() if divider == " " else line.split(divider)
            yield number, [cell.strip().strip("\"'") for cell in cells]


def _column(names: list[str], ways: Sequence[str], units: dict[str, float]) -> tuple[int, float]:
    """Its index, and the factor to our direction and unit."""
    found = [
        (index, sign, name.removeprefix(way).lstrip("_"))
        for index, name in enumerate(names)
        for way, sign in zip(ways, (1, -1), strict=False)
        if name == way or name.startswith(f"{way}_")
    ]
    if len(found) != 1:
        raise InputError(
            f"has {'several columns' if found else 'no column'} for {' or '.join(ways)}. Its first "
            f"line must name these, each with its unit: {' '.join(_NAMES)}."
        )
    ((index, sign, unit),) = found
    if unit not in units:
        choices = " or ".join(f"_{each}" for each in units)
        raise InputError(f"its column '{names[index]}' has no known unit. End it with {choices}.")
    return index, sign * units[unit]


def _numbers(
    line: int, cells: list[str], width: int, columns: list[tuple[int, float]]
) -> list[float]:
    try:
        values = [float(cells[index].replace(",", ".")) * factor for index, factor in columns]
    except (ValueError, IndexError):
        values = [np.nan]
    if any(cells[width:]) or not np.isfinite(values).all():
        raise InputError(f"line {line} does not have one number in each column. Mend or remove it.")
    return values
