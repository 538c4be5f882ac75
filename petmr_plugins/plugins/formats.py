"""Readers and writers, and choosing one for a file."""

import glob
import zlib
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from ..base.blame import blamed, failure_text
from ..base.errors import InputError, PetmrError, located, suggest, warn
from ..base.paths import exists, missing_file
from ..base.settings import Settings
from ..base.staging import staged
from ..maths.grid import Grid
from ..maths.image import Image
from ..model.data.exam import Exam, Offer
from ..model.data.geometry import SinogramGeometry
from ..model.data.kspace import KSpace
from ..model.data.scan import PetScan
from ..model.data.sinogram import Sinogram
from .discovery import DISTRIBUTION
from .lookup import credit
from .registry import Entry, registry

Content: TypeAlias = Image | Sinogram | KSpace

_DAMAGE = (OSError, EOFError, zlib.error)


class _Format(Settings):
    suffixes: ClassVar[tuple[str, ...]] = ()
    """The endings, in lower case, of the files that it takes."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        """Whether `path` is in this format. Override it where the name does not tell."""
        return path.name.lower().endswith(cls.suffixes)


class Reader(_Format):
    """Base of all readers. Its fields are the keys that a study file can add beside the path."""

    has_private_names: ClassVar[bool] = False
    """If the names of its `companions` may identify the patient, records leave them out."""
    reads_scanner_files: ClassVar[bool] = False
    """Whether its PET data is as a scanner wrote it. A study then corrects it by default."""

    @abstractmethod
    def read(self, path: Path) -> Image | Sinogram | KSpace:
        """Raise `InputError` with the cause and the cure; the caller adds the path."""

    def read_like(self, path: Path, geometry: SinogramGeometry) -> Image | Sinogram | KSpace:
        """A correction for data of `geometry`. Override it for a file that suits several."""
        return self.read(path)

    def read_for(
        self, path: Path, data: Sinogram, exams: Sequence[Exam]
    ) -> Image | Sinogram | KSpace:
        """A correction or a μ-map for `data`. Override it for a file that depends on the scan.

        `exams` are that of the data, and then those of its μ-maps.
        """
        return self.read_like(path, data.geometry)

    def exam(self, path: Path) -> Exam:
        """What the file says of its patient, scanner and tracer."""
        return Exam()

    def companions(self, path: Path) -> list[Path]:
        """The other files that `read` opens, for checksums."""
        return []

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        """Plain data for ``petmr info``. By default the file is read, with default settings."""
        return None

    @classmethod
    def offers(cls, path: Path) -> list[Offer] | None:
        """What ``petmr init`` may choose from. By default the file is read, as for `describe`."""
        return None


class Writer(_Format):
    """Base of all writers."""

    writes: ClassVar[tuple[type, ...]] = ()
    """Which of `Image`, `Sinogram` and `KSpace` it can store."""

    @abstractmethod
    def write(self, content: Any, path: Path) -> None:
        """Write `path` and any companions beside it. The caller makes that atomic."""

    def write_for(self, content: Any, path: Path, exam: Exam, scan: PetScan) -> None:
        """Write an image of that exam and PET scan. Override it for a format that holds those."""
        self.write(content, path)

    def check(self, grid: Grid) -> None:
        """Refuse now, before a long run, an image on `grid` that `write` would refuse."""

    def earlier_files(self, path: Path) -> list[Path]:
        """Files of an earlier `write` to `path`, which must not stay among those of a new one."""
        return []


def read(path: str | PathLike[str], options: Mapping[str, Any] | None = None) -> Content:
    """What the file holds, through the installed reader that accepts it.

    `options` are that reader's settings, as a study file would give them.
    """
    path = Path(path)
    reader = reader_for(path)
    with reading(path, reader):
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
    content: Content,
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


def writer_for(content: Content, path: Path, name: str | None) -> type[Writer]:
    if not isinstance(content, Content):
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
    if not exists(path):
        raise InputError(missing_file(path))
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
        raise InputError(f"no installed reader takes it. Readers take: {_endings(readers)}.")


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
def reading(path: Path, reader: Reader | type[Reader] | None = None) -> Iterator[None]:
    """Name `path` in input errors, and count the file system's complaints among them. Any other
    failure is put down to `reader`."""
    fault = blamed(lambda: f"{path}: {credit('reader', reader)}", passing=_DAMAGE)
    with located(path):
        try:
            with fault if reader else nullcontext():
                yield
        except (PermissionError, IsADirectoryError, FileNotFoundError) as error:
            raise InputError(
                f"cannot be opened ({error}). Check the path and its rights."
            ) from None
        except _DAMAGE as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"is damaged or truncated ({cause}). Copy it again.") from None


def _endings(formats: Iterable[type[_Format]]) -> str:
    return ", ".join(sorted({suffix for cls in formats for suffix in cls.suffixes}))
