"""All that the installed readers find in a folder."""

import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...base.errors import InputError, PetmrWarning
from ...maths.image import Image
from ...model.data.exam import Exam, Offer
from ...model.data.kspace import KSpace
from ...plugins.files import checked_content, reader_for, reading_with
from ...plugins.formats import Content, Reader


def survey(folder: Path, files: Iterable[Path]) -> list[Offer]:
    """What the folder's series and those of its `files` offer."""
    series_reader = reader_for(folder)
    # What a chosen file has to warn of, it says when it is reconstructed.
    with warnings.catch_warnings(action="ignore", category=PetmrWarning):
        with reading_with(folder, series_reader):
            offers = series_reader.offers(folder) or []
        for file in files:
            try:
                reader = reader_for(file)
            except InputError:
                continue  # data beside its header, or none of ours
            offers += [] if reader is series_reader else _offers(reader, file)
    return [each for each in offers if all(map(_holds_input, _below(folder, each.path)))]


def input_files(folder: Path) -> Iterator[Path]:
    """Results, and the truth of a simulation, are passed over."""
    seen = set()
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        is_new = (real := os.path.realpath(parent)) not in seen  # links can go in a circle
        seen.add(real)
        subfolders[:] = sorted(s for s in subfolders if is_new and _holds_input(Path(parent, s)))
        files = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (file for file in files if is_new and file.is_file())


def _holds_input(folder: Path) -> bool:
    is_result = (folder / "run.json").is_file()
    return not (is_result or folder.name == "truth" or folder.name.startswith("."))


def _below(folder: Path, path: Path) -> list[Path]:
    return [each for each in (path, *path.parents) if folder in each.parents and each.is_dir()]


def _read(reader: type[Reader], path: Path) -> tuple[Content, Exam, dict[str, str]]:
    """Of several echoes the first, with the key that takes them all."""
    usual, keys = reader.from_table({}), {}
    try:
        content = usual.read(path)
    except InputError:
        echoes = "contrast" in reader.model_fields and (reader.describe(path) or {}).get("contrast")
        if not echoes:
            raise
        content, keys = reader.from_table({"contrast": echoes[0]}).read(path), {"echoes": "all"}
    return checked_content(content), usual.exam(path), keys


def _offers(reader: type[Reader], path: Path) -> list[Offer]:
    try:
        with reading_with(path, reader):
            if (offers := reader.offers(path)) is not None:
                return offers
            content, exam, keys = _read(reader, path)
    except InputError as error:
        return [Offer("other", path, fault=str(error).removeprefix(f"{path}: "))]
    if isinstance(content, KSpace):
        return [Offer("k-space", path, keys=keys, exam=exam, grid=content.grid)]
    if isinstance(content, Image) and content.modality != "pet":
        return [Offer("image", path, exam=exam, grid=content.grid, unit=content.unit)]
    return [Offer("other", path, summary="not as a scanner writes it")]
