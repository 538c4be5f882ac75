"""One file to another format."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..acquisition.alignment.registration import import_simpleitk, register
from ..acquisition.alignment.transforms import motion_text
from ..base.errors import InputError, located, warn
from ..base.paths import exists
from ..base.settings import respelt
from ..base.staging import check_writable
from ..maths.image import Image
from ..model.data.dose import SUV_UNIT
from ..plugins.files import checked_content, reader_for, reading_with, write, writer_for
from ..plugins.formats import Content, Reader
from ..plugins.lookup import name_of
from ..plugins.registry import registry
from ..studyfile.frames import stated_place
from ..studyfile.schema import Placed

_NEED_NO_DOSE = (SUV_UNIT, "cm2/mL", "1/cm")
"""How the units of the SUVs and of a μ-map begin."""


def convert(
    source: Path,
    target: Path,
    *,
    settings: Mapping[str, Any],
    format: str | None,
    writer_options: Mapping[str, Any],
    register_to: Path | None,
    fixed_settings: Mapping[str, Any],
    overwrite: bool,
) -> str | None:
    """`settings` are the reader's, or else the writer's, or `transform`. Returns the motion that
    registration found."""
    settings = respelt(settings, ["transform"])
    place = Placed.from_table({"transform": settings.pop("transform", None)})
    kind = reader_for(source)
    spare = _keys_of_writers(target) - kind.model_fields.keys()
    options = {key: settings.pop(key) for key in spare & settings.keys()}
    with located(source):
        reader = kind.from_table(settings, other_keys=["transform"])
    names = [] if exists(target) and target.is_dir() else [target.name]
    check_writable(target.parent, names, overwrite=overwrite)
    fixed_reader = None
    if register_to:
        import_simpleitk()
        fixed_reader = reader_for(register_to).from_table(fixed_settings)
    content, inputs = _read(reader, source)
    motion = None
    if place.transform or register_to:
        if not isinstance(content, Image):
            raise InputError(
                f"{source} is not an image, so it cannot be moved. Convert it as it is."
            )
        content = replace(content, grid=stated_place(content.grid, place))
        if register_to and fixed_reader:
            fixed, more = _read(fixed_reader, register_to)
            if not isinstance(fixed, Image):
                raise InputError(f"{register_to} is not an image. Name one to register to.")
            with located(source):
                transform = register(content, fixed)
            motion, inputs = motion_text(transform, content.grid), inputs | more
            content = replace(content, grid=content.grid.moved(transform, fixed.grid.frame))
    writer = writer_for(content, target, format)
    if "source" in writer.model_fields:
        # A series that stays in its format keeps its facts, and joins the one it is registered to.
        roles = (("source", reader, source), ("template", fixed_reader, register_to))
        for role, each, path in roles:
            if each and name_of("reader", each) == name_of("writer", writer):
                options |= {role: path, f"{role}_series": getattr(each, "series", None)}
    options |= writer_options
    inputs |= {Path(options["template"])} if "template" in options else set()
    write(content, target, overwrite=overwrite, format=format, options=options, keep=inputs)
    if "source" not in options and isinstance(content, Image):
        _warn_of_lost_suv(reader, source, content, is_to_series="source" in writer.model_fields)
    return motion


def _keys_of_writers(target: Path) -> set[str]:
    """Of those that go by a file's ending. A series has flags of its own."""
    able = (cls for _, cls in registry().classes("writer") if cls.suffixes and cls.accepts(target))
    return {key for cls in able for key in cls.model_fields}


def _warn_of_lost_suv(reader: Reader, source: Path, image: Image, *, is_to_series: bool) -> None:
    is_activity = image.unit == "Bq/mL"
    if is_activity and is_to_series:
        warn(
            "the new series gives no SUV, for the image has no dose or times, and a template's are "
            "not taken. To keep SUV, convert the scanner's DICOM series itself."
        )
        return
    if image.unit.startswith(_NEED_NO_DOSE) or not (is_activity or image.modality == "pet"):
        return
    with reading_with(source, reader):
        tracers = reader.exam(source).text("RadiopharmaceuticalInformationSequence")
    if tracers not in ("", "[]"):
        warn(
            "the new file holds Bq/mL, but not the weight, dose and times that SUV needs. "
            "To keep those, convert to DICOM."
            if is_activity
            else "the PET series is neither in Bq/mL nor in a known SUV, and its values are kept "
            "as they are. For those, export it calibrated, and with its private attributes."
        )


def _read(reader: Reader, path: Path) -> tuple[Content, set[Path]]:
    with reading_with(path, reader):
        content = checked_content(reader.read(path))
        return content, {each.resolve() for each in (path, *reader.companions(path))}
