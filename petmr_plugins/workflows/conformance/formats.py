"""The checks of readers and writers. Files are copied to a scratch folder before they are used."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.paths import reading
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.kspace import KSpace
from ...model.data.sinogram import Sinogram
from ...plugins.files import checked_content, read, reader_for, write
from ...plugins.formats import Content, Reader, Writer
from ...plugins.lookup import credit
from ...plugins.registry import registry
from ..simulation.acquisition import complex_noise
from ..simulation.trajectories import cartesian_lines
from .findings import Checks, Fault, Skip
from .manners import check_repeatable, distance
from .samples import VOLUME, phantom

_STORED = 1e-3


def reader_checks(reader: Reader, sample: Path | None, scratch: Path) -> Checks:
    @cache
    def own_copy() -> Path:
        if sample is None:
            return _written_for(reader, scratch / "sample")
        if not reader.accepts(sample):
            raise Fault(f"it does not accept {sample.name}. Check `suffixes`, or accepts()")
        if sample.is_dir():
            return shutil.copytree(sample, scratch / "sample" / sample.name)
        (scratch / "sample").mkdir()
        for path in (sample, *reader.companions(sample)):
            if not path.resolve().is_relative_to(sample.resolve().parent):
                raise Skip(f"{path} is not beside the sample, so it cannot be copied")
            target = scratch / "sample" / path.resolve().relative_to(sample.resolve().parent)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
        return scratch / "sample" / sample.name

    def values(_: object = None) -> Array:
        with reading(own_copy()):
            return _values(checked_content(reader.read(own_copy())))

    def check_reading() -> None:
        before = _contents(own_copy().parent)
        if not np.isfinite(values()).all():
            raise Fault("read() gave NaN or infinite values")
        if _contents(own_copy().parent) != before:
            raise Fault("read() changed or added a file beside the one that it read")

    def check_truncation() -> None:
        if (path := own_copy()).is_dir():
            raise Skip("its sample is a folder")
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
        _check_refusal(reader, path, "a file that is cut short")

    yield "it claims its own files alone", partial(_check_claims, reader, scratch)
    yield "it refuses junk with an InputError", partial(_check_junk, reader, scratch)
    yield "it reads a sample, and leaves it alone", check_reading
    yield "it is repeatable", partial(check_repeatable, "read()", values, {})
    yield "it refuses a truncated file with an InputError", check_truncation


def writer_checks(writer: Writer, scratch: Path) -> Checks:
    if not writer.writes:
        raise Fault("`writes` is empty. Name what it stores, as in writes = (petmr.Image,)")
    for path, content in _samples_for(writer, scratch):
        kind = type(content).__name__
        yield f"each {kind} that it writes reads back", partial(_round_trip, writer, content, path)


def _check_claims(reader: Reader, scratch: Path) -> None:
    suffixes = reader.suffixes
    if not isinstance(suffixes, tuple) or any(each != each.lower() for each in suffixes):
        raise Fault('`suffixes` must be a tuple of endings in lower case, such as (".img",)')
    (path := scratch / "notes.unknown").write_bytes(b"Not data of any kind.")
    if reader.accepts(path):
        raise Fault("it accepts a text file named notes.unknown. Narrow accepts()")


def _check_junk(reader: Reader, scratch: Path) -> None:
    if not reader.suffixes:
        raise Skip("it has no suffix")
    for content, kind in ((b"", "an empty file"), (bytes(range(256)) * 8, "a file of junk")):
        (path := scratch / f"junk{reader.suffixes[0]}").write_bytes(content)
        if reader.accepts(path):
            _check_refusal(reader, path, kind)


def _check_refusal(reader: Reader, path: Path, kind: str) -> None:
    cure = "Raise petmr.InputError with the cause and the cure"
    try:
        with reading(path):
            reader.read(path)
    except InputError:
        return
    except Exception as error:
        raise Fault(f"for {kind}, read() raised {type(error).__name__}. {cure}") from None
    raise Fault(f"read() took {kind} for data. {cure}")


def _written_for(reader: Reader, folder: Path) -> Path:
    for entry, writer in registry().classes("writer"):
        for path, content in _samples_for(writer, folder):
            if {*writer.suffixes[:1]} <= {*reader.suffixes}:
                with suppress(InputError):
                    write(content, path, format=entry.name)
                    if reader.accepts(path):
                        return path
    raise Skip("no installed writer makes its files. Give one with --sample")


def _round_trip(writer: Writer, content: Content, path: Path) -> None:
    before = _values(content).copy()
    writer.write(content, path)
    if not np.array_equal(_values(content), before):
        raise Fault("write() changed what it was given. Work on a copy")
    if not path.exists():
        raise Fault("write() made no file at its path")
    try:
        reader = reader_for(path)
    except InputError:
        raise Skip("no installed reader takes its files") from None
    back = read(path)
    if isinstance(content, Image) and isinstance(back, Image):  # the voxels may be in another order
        places = np.rint(back.grid.indices(content.grid.positions())).astype(int)
        is_inside = ((places >= 0) & (places < back.grid.shape)).all()
        found = back.array[tuple(np.moveaxis(places, -1, 0))] if is_inside else np.zeros(0)
    else:
        found = _values(back)
    if found.shape != before.shape or distance(found, before) > _STORED:
        raise Fault(f"through {credit('reader', reader)}, other values or places come back")


def _samples_for(writer: Writer | type[Writer], folder: Path) -> Iterator[tuple[Path, Content]]:
    rng, grid = np.random.default_rng(0), Grid.centred((3, 12, 10), 4)
    lines, activity = cartesian_lines(grid.shape, 1, rng), phantom(VOLUME.grid())
    contents: list[Content] = [
        Image(activity.array, activity.grid, modality="pet"),
        Sinogram(rng.poisson(3, VOLUME.shape), VOLUME),
        KSpace(complex_noise(rng, (2, *lines.shape[:2])), lines, grid),
    ]
    for content in contents:
        if isinstance(content, writer.writes):
            yield folder / (type(content).__name__ + "".join(writer.suffixes[:1])), content


def _values(content: Content) -> Array:
    return content.samples if isinstance(content, KSpace) else content.array


def _contents(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
