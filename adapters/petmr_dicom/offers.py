"""The series of a folder, as parts for a study file."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import petmr_plugins as petmr
from petmr_plugins import InputError

from .catalogue import Volume, catalogue
from .frames import MU_MAP_UNIT, RAW_PET
from .stacking import layout
from .traits import component_of

_NO_ANATOMY = re.compile(r"\b(P|PHASE|ADC|DIFFUSION|MIP|PROJECTION|SUB|LOCALIZER)\b|MAP")
"""In the image type."""


def offers_in(folder: Path) -> list[petmr.Offer]:
    found = catalogue(folder)
    offers = [_offer(volume, folder, found.files) for volume in found.volumes]
    offers += [petmr.Offer("other", folder, name="a file", fault=error) for error in found.damaged]
    return offers + [
        petmr.Offer("other", folder, name=what, summary=f"{count} file{'s' * (count > 1)}")
        for what, count in found.skipped.items()
        if what != RAW_PET
    ]


def _offer(volume: Volume, root: Path, files: set[Path]) -> petmr.Offer:
    path, keys = _address(volume, root, files)
    frame, exam = volume.frames[0], petmr.Exam.from_dicom(volume.header)
    kind = f"{frame.contrast[0]}/{component_of(frame).upper()}"
    is_anatomy = volume.modality == "MR" and not _NO_ANATOMY.search(kind)
    offer = petmr.Offer(
        "image" if is_anatomy or frame.unit in (MU_MAP_UNIT, "1/cm") else "other",
        path,
        keys=keys,
        name=f"series {volume.label}"
        + f' "{volume.description}"' * bool(volume.description)
        + f" ({volume.mark})" * bool(volume.mark),
        summary=f"{volume.modality}, {len(volume.frames)} slices",
        exam=exam,
        unit=frame.unit,
    )
    try:
        return replace(offer, grid=layout(volume, interpolate=False)[0])
    except InputError as error:
        return replace(offer, fault=str(error))


def _address(volume: Volume, root: Path, files: set[Path]) -> tuple[Path, dict[str, Any]]:
    """Its folder, if it has one to itself; and else its first file, which stands for it."""
    own = {frame.path for frame in volume.frames}
    path = Path(os.path.commonpath([file.parent for file in own]))
    # Results are often written into the export, and would then be a second series of its folder.
    is_shared = path == root or any(path in file.parents for file in files - own)
    if is_shared and all(file.parent == path for file in own):
        path = min(own)
    if not (volume.split or (is_shared and path.is_dir())):
        return path, {}
    volumes, first = catalogue(path).volumes, volume.frames[0]
    label = next(
        v.label
        for v in volumes
        if (v.frames[0].path, v.frames[0].index) == (first.path, first.index)
    )
    return path, {"series": label} if len(volumes) > 1 else {}
