"""Finding a file whose name was typed on another system, and saying why it cannot be read."""

import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError, located

DAMAGE = (OSError, EOFError, zlib.error)


def find_file(folder: Path, name: str) -> Path:
    """The file that `name` means in `folder`; if there is none, the path as it was written.

    Only when the exact name does not exist, backslashes count as separators, and letter case and
    the encoding of accents are ignored, provided that a single file then fits.
    """
    written = folder / name
    if exists(written):
        return written
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        if exists(path / part):
            path /= part
        elif len(alike := _spelt_alike(path, part)) == 1:
            path = alike[0]
        else:
            return written
    return path


def exists(path: Path) -> bool:
    """False, not an exception, for a name that the file system cannot even hold."""
    try:
        return path.exists()
    except OSError:
        return False


def check_exists(path: Path) -> None:
    if not exists(path):
        raise InputError(missing_file(path))


def missing_file(path: Path) -> str:
    from difflib import get_close_matches

    if re.search(r"(^|/)[A-Za-z]:[\\/]", str(path)):
        return f"{path} does not exist. Write a Windows path relative to the file that names it."
    nearest = get_close_matches(path.name, _names_in(path.parent), n=1, cutoff=0.8)
    hint = f" (the nearest there is '{nearest[0]}')" if nearest else ""
    return f"{path} does not exist. Check the path{hint}."


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name `path` in input errors, and count the file system's complaints among them."""
    with located(path):
        try:
            yield
        except (PermissionError, IsADirectoryError, FileNotFoundError) as error:
            raise InputError(
                f"cannot be opened ({error}). Check the path and its rights."
            ) from None
        except DAMAGE as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"is damaged or truncated ({cause}). Copy it again.") from None


def _spelt_alike(folder: Path, name: str) -> list[Path]:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    # U+FFFD stands for an accented letter in a legacy code page.
    pattern = re.escape(plain(name)).replace("\ufffd", r"[^\x00-\x7f]")
    return [folder / other for other in _names_in(folder) if re.fullmatch(pattern, plain(other))]


def _names_in(folder: Path) -> list[str]:
    try:
        return [child.name for child in folder.iterdir()]
    except (OSError, ValueError):
        return []
