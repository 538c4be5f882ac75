"""Reading and checking all the files of a study. This is quick; building the models is not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..channel import Channel
from ..errors import InputError, located, warn
from ..formats import Content, Reader, reader_for, reading
from ..grid import Grid
from ..image import Image
from ..mr.channel import check_coil_maps, mr_channel
from ..mr.kspace import KSpace
from ..pet.channel import pet_channel
from ..pet.checks import check_pet_inputs
from ..pet.geometry import PatientPosition
from ..pet.sinogram import Sinogram
from .schema import GuideTable, MrTable, PetTable
from .study import check_guide, check_overlap
from .studyfile import Item, StudyFile

Kind = TypeVar("Kind", Image, Sinogram, KSpace)

_WORDS = {Image: "an image", Sinogram: "a PET sinogram", KSpace: "MR k-space"}


@dataclass(frozen=True)
class Acquisition:
    """A channel whose files are read and sound."""

    data: Sinogram | KSpace
    grid: Grid
    settings: dict[str, Any]
    build: Callable[[], Channel]


class StudyInputs:
    """The contents of the files that `study` names."""

    def __init__(self, study: StudyFile) -> None:
        self.files: dict[Path, None] = {study.path.absolute(): None}  # an ordered set
        self._position: PatientPosition | None = None
        found = {}
        with located(study.path):
            # MR comes first: its headers say how the patient lay, and PET headers often do not.
            for name, item in study.channels.items():
                if isinstance(item.table, MrTable):
                    found[name] = self._mr(item, item.table)
            for name, item in study.channels.items():
                if isinstance(item.table, PetTable):
                    found[name] = self._pet(item, item.table)
            self.channels = {name: found[name] for name in study.channels}
            self.guides = {name: self._guide(item) for name, item in study.guides.items()}
            check_overlap(
                {name: acquisition.grid for name, acquisition in self.channels.items()},
                {name: guide.grid for name, guide in self.guides.items()},
            )

    def _mr(self, item: Item[Any], table: MrTable) -> Acquisition:
        data = self._read(KSpace, table.data, f"{item.where}.data", item.reader)
        data = replace(data, grid=data.grid.shifted(table.offset_mm))
        self._note_position(data.patient_position, item.where)
        maps = None
        if table.coil_maps is not None:
            with located(f"{item.where}.coil_maps"):
                maps = _read_coil_maps(table.coil_maps, data)
            self.files[table.coil_maps] = None
        build = partial(mr_channel, data, coil_maps=maps, backend=table.backend)
        return Acquisition(data, data.grid, item.resolved(), build)

    def _pet(self, item: Item[Any], table: PetTable) -> Acquisition:
        gantry = {
            "patient_position": table.patient_position or self._position,
            "offset_mm": table.offset_mm,
        }
        data = self._read(Sinogram, table.data, f"{item.where}.data", item.reader, gantry)
        position = gantry["patient_position"] = data.geometry.patient_position
        self._note_position(position, item.where)
        if table.patient_position not in (None, position):
            raise InputError(
                f"{item.where}.patient_position is {table.patient_position} but {table.data} says "
                f"{position}. Remove the key, or correct the header."
            )
        parts: dict[str, Any] = {}
        labels = {"data": f"{item.where}.data ({table.data.name})"}
        kinds: dict[str, Any] = {"norm": Sinogram, "mu_map": Image, "background": Sinogram}
        for key, kind in kinds.items():
            if (path := getattr(table, key)) is not None:
                parts[key] = self._read(kind, path, f"{item.where}.{key}", None, gantry)
                labels[key] = f"{item.where}.{key} ({path.name})"
        check_pet_inputs(data, **parts, labels=labels)
        grid = data.geometry.grid(table.shape, table.voxel_size_mm)
        settings = item.resolved() | {
            "shape": list(grid.shape),
            "voxel_size_mm": grid.voxel_size_mm.tolist(),
            "patient_position": position,
        }
        parts |= {"psf_fwhm_mm": table.psf_fwhm_mm, "grid": grid, "backend": table.backend}
        return Acquisition(data, grid, settings, partial(pet_channel, data, **parts))

    def _note_position(self, position: PatientPosition | None, where: str) -> None:
        if position and self._position not in (None, position):
            warn(
                f"{where} has patient position {position}, and another channel {self._position}. "
                "Each is placed as it says: check the overlay in the report."
            )
        self._position = self._position or position

    def _guide(self, item: Item[GuideTable]) -> Image:
        where, path = f"{item.where}.image", item.table.image
        image = self._read(Image, path, where, item.reader, {"patient_position": self._position})
        check_guide(image, f"{where} ({path.name})")
        return replace(image, grid=image.grid.shifted(item.table.offset_mm))

    def _read(
        self,
        kind: type[Kind],
        path: Path,
        where: str,
        reader: Reader | None,
        gantry: dict[str, Any] | None = None,
    ) -> Kind:
        """`gantry` places files that are in the scanner's frame: their readers have those keys."""
        with located(where):
            reader = reader or reader_for(path).from_table({})
            unset = type(reader).model_fields.keys() - reader.model_fields_set
            hints = {key: value for key, value in (gantry or {}).items() if key in unset}
            placed: Reader = reader.model_copy(update=hints)
            with reading(path):
                content: Content = placed.read(path)
                if not isinstance(content, kind):
                    raise InputError(
                        f"holds {_WORDS[type(content)]}, but {_WORDS[kind]} is needed here. "
                        "Check the path and the modality."
                    )
                self.files |= dict.fromkeys([path, *placed.companions(path)])
        return content


def _read_coil_maps(path: Path, data: KSpace) -> Array:
    with reading(path):
        try:
            maps = np.load(path, allow_pickle=False).astype(np.complex64)
        except (ValueError, AttributeError):
            raise InputError("is not a whole .npy array of numbers. Save it again.") from None
    if maps.ndim == 3 and data.grid.shape[0] == 1:
        maps = maps[:, None]
    check_coil_maps(maps, data, str(path))
    return maps
