"""One file to another format."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .alignment.registration import import_simpleitk, register
from .alignment.transforms import motion_text
from .errors import InputError, located
from .formats import Content, Reader, reader_for, reading, write, writer_for
from .image import Image
from .plugins.lookup import name_of
from .settings import respelt
from .staging import check_writable
from .studies.frames import stated_place
from .studies.schema import Placed


def convert(
    source: Path,
    target: Path,
    *,
    settings: Mapping[str, Any],
    format: str | None,
    writer_options: Mapping[str, Any],
    register_to: Path | None,
    overwrite: bool,
) -> str | None:
    """`settings` are the reader's, or `transform`. Returns the motion that registration found."""
    settings = respelt(settings, ["transform"])
    place = Placed.from_table({"transform": settings.pop("transform", None)})
    with located(source):
        reader = reader_for(source).from_table(settings, other_keys=["transform"])
    check_writable(target.parent, [] if target.is_dir() else [target.name], overwrite=overwrite)
    if register_to:
        import_simpleitk()
    content, inputs = _read(reader, source)
    options, motion = dict(writer_options), None
    if place.transform or register_to:
        if not isinstance(content, Image):
            raise InputError(
                f"{source} is not an image, so it cannot be moved. Convert it as it is."
            )
        content = replace(content, grid=stated_place(content.grid, place))
    if register_to and isinstance(content, Image):
        fixed, more = _read(reader_for(register_to).from_table({}), register_to)
        if not isinstance(fixed, Image):
            raise InputError(f"{register_to} is not an image. Name one to register to.")
        with located(source):
            transform = register(content, fixed)
        motion, inputs = motion_text(transform, content.grid), inputs | more
        content = replace(content, grid=content.grid.moved(transform, fixed.grid.frame))
    writer = writer_for(content, target, format)
    if "template" in writer.model_fields and "template" not in options:
        options = _own_template(reader, source, register_to, name_of("writer", writer())) | options
    if (
        place.transform
        and "template" in options
        and "template" not in writer_options
        and not register_to
    ):
        raise InputError(
            f"{source} leaves its frame of reference. Name the new one with --template."
        )
    inputs |= {Path(options["template"]).resolve()} if "template" in options else set()
    write(content, target, overwrite=overwrite, format=format, options=options, keep=inputs)
    return motion


def _read(reader: Reader, path: Path) -> tuple[Content, set[Path]]:
    with reading(path):
        return reader.read(path), {each.resolve() for each in (path, *reader.companions(path))}


def _own_template(reader: Reader, source: Path, fixed: Path | None, writer: str) -> dict[str, Any]:
    """A series that stays in its own format stays with its patient."""
    if fixed and name_of("reader", reader_for(fixed).from_table({})) == writer:
        return {"template": fixed}
    if name_of("reader", reader) == writer and not fixed:
        series = getattr(reader, "series", None)
        return {"template": source, "template_series": series, "same_scan": True}
    return {}
