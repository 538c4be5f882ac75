"""Reading a study's files, and keeping the list of them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ..base.errors import InputError, located
from ..maths.image import Image
from ..model.data.exam import Exam
from ..model.data.kspace import KSpace
from ..model.data.sinogram import Sinogram
from ..plugins.files import checked_content, reader_for, reading_with
from ..plugins.formats import Content, Reader

Kind = TypeVar("Kind", Image, Sinogram, KSpace)

_WORDS = {Image: "an image", Sinogram: "a PET sinogram", KSpace: "MR k-space"}


class InputFiles:
    def __init__(self) -> None:
        self.read_from: dict[Path, tuple[Path, ...]] = {}
        """What the record names, each with the files that it stands for."""

    def add(self, *paths: Path) -> None:
        self.read_from |= {path: (path,) for path in paths}

    def exam(self, path: Path, where: str, reader: Reader | None = None) -> Exam:
        with located(where):
            reader = reader or reader_for(path).from_table({})
            with reading_with(path, reader):
                return reader.exam(path)

    def read(
        self,
        kind: type[Kind],
        path: Path,
        where: str,
        reader: Reader | None = None,
        gantry: dict[str, Any] | None = None,
        how: Callable[[Reader], Content] | None = None,
    ) -> Kind:
        """`gantry` places files that are in the scanner's frame: their readers have those keys.
        `how` has the reader fit a correction or a μ-map to its data."""
        with located(where):
            reader = reader or reader_for(path).from_table({})
            unset = type(reader).model_fields.keys() - reader.model_fields_set
            hints = {key: value for key, value in (gantry or {}).items() if key in unset}
            placed: Reader = reader.model_copy(update=hints)
            with reading_with(path, placed):
                found = how(placed) if how else placed.read(path)
                content = checked_content(found)
                if not isinstance(content, kind):
                    held = next(word for each, word in _WORDS.items() if isinstance(content, each))
                    raise InputError(
                        f"holds {held}, but {_WORDS[kind]} is needed here. "
                        "Check the path and the modality."
                    )
                companions: list[Path] = placed.companions(path)
        if placed.has_private_names:
            self.read_from[path] = (*self.read_from.get(path, ()), *companions)
        else:
            self.add(path, *companions)
        return content
