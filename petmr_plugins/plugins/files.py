"""Reading and writing a file, through the plugin that takes it."""

import glob
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ..base.blame import blamed, failure_text
from ..base.errors import InputError, PetmrError, located, suggest, warn
from ..base.paths import DAMAGE, check_exists, reading
from ..base.staging import staged
from ..maths.image import Image
from ..model.data.frames import Frames
from .discovery import DISTRIBUTION
from .formats import Content, Reader, Writer
from .lookup import credit
from .registry import Entry, registry
from .unread import way_to_convert


def read(path: str | PathLike[str], options: Mapping[str, Any] | None = None) -> Content:
    """What the file holds, through the installed reader that accepts it.

    `options` are that reader's settings, as a study file would give them.
    """
    path = Path(path)
    reader = reader_for(path)
    with reading_with(path, reader):
        return checked_content(reader.from_table(options or {}).read(path))


def read_image(path: Path) -> Image:
    if not isinstance(content := read(path), Image):
        raise InputError(f"{path}: is not an image. Name one.")
    return content


def checked_content(content: object) -> Content:
    if not isinstance(content, Content):
        raise TypeError(f"it gave a {type(content).__name__}, and no Image, Sinogram or KSpace")
    return content


def write(
    content: Content | Frames,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    format: str | None = None,
    options: Mapping[str, Any] | None = None,
    keep: Collection[Path] = (),
) -> None:
    """Store `content` in the format that the name of `path` asks for: wholly, or not at all.

    `format` names the writer instead, and `options` are its settings. No file of `keep` is
    replaced, even with `overwrite`.
    """
    path = Path(path)
    if path.name in ("", ".."):
        path = path.resolve()
    with located(path):
        writer = writer_for(content, path, format).from_table(options or {})
    earlier = writer.earlier_files(path)
    with (
        staged(path.parent, overwrite=overwrite, replacing=earlier, keep=keep) as stage,
        located(path),
        writing(writer),
    ):
        writer.write(content, stage / path.name)


def writer_for(content: Content | Frames, path: Path, name: str | None) -> type[Writer]:
    if not isinstance(content, Content | Frames):
        raise InputError(f"a {type(content).__name__} has no geometry. Wrap it in an Image.")
    able = {
        e.name: cls for e, cls in registry().classes("writer") if isinstance(content, cls.writes)
    }
    kind = type(content).__name__
    if name is not None:
        if (writer := able.get(name.lower())) is None:
            raise InputError(f"no writer '{name}' stores {kind} data. {suggest(name, able)}")
        if writer.suffixes and not writer.accepts(path):
            raise InputError(f"format '{name}' needs a name that ends in: {_endings([writer])}.")
        return writer
    for writer in able.values():
        if writer.accepts(path):
            return writer
    folders = [name for name, cls in able.items() if not cls.suffixes]
    raise InputError(
        f"no writer stores {kind} data under that name. "
        f"End it in one of: {_endings(able.values())}."
        + (f" For {' or '.join(folders)}, name a folder." if folders else "")
    )


def reader_for(path: Path) -> type[Reader]:
    check_exists(path)
    name = path.name.lower()

    def rank(offer: tuple[Entry, type[Reader]]) -> tuple[bool, bool]:
        """A double ending says more than a single one. Of equals, ours come first."""
        is_double = any(name.endswith(each) and each.count(".") > 1 for each in offer[1].suffixes)
        return not is_double, offer[0].package != DISTRIBUTION

    readers: list[type[Reader]] = [cls for _, cls in sorted(registry().classes("reader"), key=rank)]
    with reading(path):
        for reader in readers:
            if _accepts(reader, path):
                return reader
        for sibling in sorted(path.parent.glob(f"{glob.escape(path.stem)}.*")):
            if sibling.is_file() and any(_accepts(reader, sibling) for reader in readers):
                raise InputError(f"no installed reader takes it. Did you mean {sibling.name}?")
        usual = f"no installed reader takes it. Readers take: {_endings(readers)}."
        raise InputError(way_to_convert(path) or usual)


def companions_of(path: Path) -> list[Path]:
    """The files that reading `path` would open too; in a folder that no reader takes, all."""
    with suppress(InputError), reading(path):  # a run names what is wrong
        if found := reader_for(path).from_table({}).companions(path):
            return found
    return sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else []


def _accepts(reader: type[Reader], path: Path) -> bool:
    """One reader's fault must not keep a file from the others."""
    try:
        return reader.accepts(path)
    except (OSError, PetmrError):
        raise
    except Exception as error:
        warn(f"{credit('reader', reader)} was skipped: {failure_text(error)}.")
        return False


def writing(writer: Writer) -> AbstractContextManager[None]:
    return blamed(lambda: credit("writer", writer), passing=(OSError,))


@contextmanager
def reading_with(path: Path, reader: Reader | type[Reader]) -> Iterator[None]:
    """`reading`, in which any other failure is put down to `reader`."""
    with reading(path), blamed(lambda: f"{path}: {credit('reader', reader)}", passing=DAMAGE):
        yield


def _endings(formats: Iterable[type[Reader | Writer]]) -> str:
    return ", ".join(sorted({suffix for cls in formats for suffix in cls.suffixes}))
