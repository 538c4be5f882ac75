"""Reading text files as editors and scanners really save them, and our records in JSON."""

import codecs
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_BYTES = 4 * 2**20


def read_text(path: Path, most_bytes: int = _MAX_BYTES) -> str:
    """The text of a header or study file, with its byte-order mark honoured and ``\\n`` line ends.

    Bytes that are not valid in the encoding become U+FFFD. That is harmless in a comment,
    `find_file` allows for it, and a number fails visibly, where a guessed code page would not.
    """
    with path.open("rb") as file:
        raw = file.read(most_bytes + 1)
    if len(raw) > most_bytes:
        raise InputError("is too large to be a text header. Name the header, not its data file.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(head := raw[:16]) == 16:  # UTF-16 without a mark
        if all(head[::2]) and not any(head[1::2]):
            encoding = "utf-16-le"
        elif all(head[1::2]) and not any(head[::2]):
            encoding = "utf-16-be"
    text = raw.decode(encoding, errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is not UTF-8 text. Check that it is the right file, or save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_json(path: Path, format: str, version: int) -> dict[str, Any]:
    """One of our stored records, which names its `format` and has up to this `version`."""
    try:
        record = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error}). Restore it from a copy.") from None
    if not isinstance(record, dict) or record.get("format") != format:
        raise InputError(f"is not a record of the format {format}. Check the path.")
    check_version(record, version)
    return record


def write_json(content: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def check_version(record: Mapping[str, Any], version: int) -> None:
    if record.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"has format version {record.get('format_version')!r}, and this release reads up to "
            f"version {version}. Upgrade petmr-plugins."
        )
