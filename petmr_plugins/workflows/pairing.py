"""A PET and an MR image on one grid, slice for slice."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ..acquisition.alignment.registration import import_simpleitk, register
from ..acquisition.alignment.transforms import motion_text
from ..base.arrays import check_samples
from ..base.errors import InputError, located
from ..base.staging import check_writable, staged
from ..base.tables import write_csv
from ..maths.image import Image
from ..maths.resampling import resample
from ..plugins.files import reader_for, reading_with, write
from ..studyfile.frames import stated_place
from ..studyfile.schema import Placed
from .simulation.settings import PAIR_FILES

_FILES = (*PAIR_FILES, "pairs.csv", "overlay.png")
_NEAR_MM, _PARALLEL_DEGREES = 1.0, 0.1


class SlicePair(NamedTuple):
    mr_slice: int
    pet: Literal["paired", "resampled", "absent"]
    pet_slice: int | None
    distance_mm: float | None
    """To the nearest PET slice, if the two are parallel."""
    covered: float
    """The share of the MR slice that PET sees."""


class Pairing(NamedTuple):
    slices: list[SlicePair]
    motion: str | None
    """What registration found."""


def pair(
    pet_path: Path,
    mr_path: Path,
    folder: Path,
    *,
    pet_settings: Mapping[str, Any],
    mr_settings: Mapping[str, Any],
    place: Mapping[str, Any],
    registers: bool,
    overwrite: bool,
) -> Pairing:
    """Write the MR image as it is, PET on its grid, the table of slices and an overlay.

    `place` moves PET first: an ``offset_mm`` or a ``transform``.
    """
    from ..output.report.pair_figure import pair_figure

    if "register_to" in place:
        raise InputError("register_to is for study files. Use --register.")
    placed = Placed.from_table(place)
    check_writable(folder, _FILES, overwrite=overwrite)
    if registers:
        import_simpleitk()
    pet, mr = _image(pet_path, "pet", pet_settings), _image(mr_path, "mr", mr_settings)
    frames = {pet.grid.frame, mr.grid.frame} - {""}
    if len(frames) > 1 and not (registers or placed.is_placed):
        raise InputError(
            f"{pet_path} and {mr_path} are in different frames of reference, so their positions "
            "cannot be compared. Use --register, or --set transform=FILE. If they do agree, say so "
            "with --set offset_mm=[0,0,0]."
        )
    pet, motion = replace(pet, grid=stated_place(pet.grid, placed)), None
    if registers:
        with located(pet_path):
            transform = register(pet, mr)
        motion = motion_text(transform, pet.grid)
        pet = replace(pet, grid=pet.grid.moved(transform))
    aligned, slices = paired_slices(pet, mr)
    if not aligned.array.any():
        raise InputError(
            f"{pet_path} ({pet.grid}) shows nothing of {mr_path} ({mr.grid}). Check that they are "
            "of one patient and region, or use --register."
        )
    with staged(folder, overwrite=overwrite, keep=[pet_path, mr_path]) as stage:
        for name, image in zip(PAIR_FILES, (aligned, mr), strict=True):
            write(image, stage / name)
        write_csv([each._asdict() for each in slices], stage / "pairs.csv")
        shown = [each.mr_slice for each in slices if each.covered]
        (stage / "overlay.png").write_bytes(pair_figure(aligned, mr, shown))
    return Pairing(slices, motion)


def paired_slices(pet: Image, mr: Image) -> tuple[Image, list[SlicePair]]:
    """PET on the grid of `mr`. A parallel slice within 1 mm is taken alone, as in the thesis of
    Barbosa Silva (2025); any other is interpolated from the volume."""
    normal, pet_normal = (np.cross(*image.grid.directions[1:]) for image in (mr, pet))
    normal, pet_normal = normal / np.linalg.norm(normal), pet_normal / np.linalg.norm(pet_normal)
    is_parallel = abs(normal @ pet_normal) > math.cos(math.radians(_PARALLEL_DEGREES))
    values, slices = resample(pet, mr.grid, outside=np.nan).array.copy(), []
    firsts = pet.grid.positions([(z, 0, 0) for z in range(pet.grid.shape[0])])
    for z in range(len(values)):
        plane = mr.grid.slice(z)
        gaps = (firsts - plane.centre_mm) @ pet_normal
        nearest = int(np.abs(gaps).argmin())
        distance = round(abs(float(gaps[nearest])), 3) if is_parallel else None
        is_paired = distance is not None and distance < _NEAR_MM
        if is_paired:
            source = Image(pet.array[nearest : nearest + 1], pet.grid.slice(nearest))
            on_it = plane.shifted(gaps[nearest] * pet_normal)
            values[z] = resample(source, on_it, outside=np.nan).array[0]
        if not (covered := float(np.isfinite(values[z]).mean())):
            slices.append(SlicePair(z, "absent", None, None, 0.0))
        elif is_paired:
            slices.append(SlicePair(z, "paired", nearest, distance, covered))
        else:
            slices.append(SlicePair(z, "resampled", None, distance, covered))
    return Image(np.nan_to_num(values), mr.grid, pet.unit), slices


def _image(path: Path, modality: str, settings: Mapping[str, Any]) -> Image:
    reader = reader_for(path)
    with reading_with(path, reader):
        if settings.keys() - reader.model_fields.keys():
            raise InputError(f"is not DICOM, so it has no series. Leave out --{modality}-series.")
        content = reader.from_table(settings).read(path)
        if not isinstance(content, Image):
            raise InputError("is not an image. Name a DICOM series or an image file.")
        if content.modality not in ("", modality):
            raise InputError(f"holds {content.modality.upper()}. Give PET first, and then MR.")
        check_samples(content.array, "the image")
    return content.magnitude()
