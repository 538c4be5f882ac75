"""What a result folder holds on request: PET's SUV, scatter and curves, and complex MR."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..base.errors import InputError, located
from ..model.data.dose import check_suv
from ..model.data.frames import Frames
from ..model.result import Result
from ..model.study import Study
from ..plugins.formats import Content
from .frames import suv_of
from .regions.curves import CURVES, REGIONS, Curves, check_regions, curves_of
from .regions.labels import files_of, identity_of_labels

Value = TypeVar("Value")

_SUV, _SCATTER, _SCATTER_DATA = ".suv.nii.gz", ".scatter.hs", ".scatter.s"
_COMPLEX, _PHASE = ".complex.nii.gz", ".phase.nii.gz"
_NO_MR = "complex images are for MR, and this run has none. Do not ask for them."
_NO_PET = "SUV is for PET, and this run has none. Do not ask for it."
_NO_SCATTER = 'this run has no scatter to save. Give PET a mu_map, and scatter = "native".'


def possible_requests(channels: Iterable[str]) -> list[str]:
    endings = (_SUV, _SCATTER, _SCATTER_DATA, _COMPLEX, _PHASE)
    return [name + ending for name in channels for ending in endings]


def curve_files(channels: Iterable[str]) -> list[str]:
    return [name + ending for name in channels for ending in (CURVES, REGIONS)]


@dataclass(frozen=True)
class Requests:
    suv: bool = False
    scatter: bool = False
    complex: bool = False
    regions: Path | None = None
    """A label image."""

    @property
    def inputs(self) -> list[Path]:
        return files_of(self.regions) if self.regions else []

    def record(self) -> dict[str, Any]:
        """What they add to ``run.json``."""
        return {"regions": identity_of_labels(self.regions)} if self.regions else {}

    def has_regions_of(self, record: Mapping[str, Any]) -> bool:
        """Whether the curves of that run would serve."""
        then = (record["regions"] or {}).get("sha256")
        return self.regions is None or identity_of_labels(self.regions)["sha256"] == then

    def curves(self, result: Result) -> dict[str, Curves]:
        return curves_of(self.regions, result) if self.regions else {}

    def files_for(self, study: Study) -> list[str]:
        """Their names. What could not be written after the run is refused now."""
        names = []
        if self.suv:
            for name, dose in _some(dict(study.source.doses), _NO_PET).items():
                with located(f"channels.{name}"):
                    check_suv(dose, is_calibrated=study.channels[name].unit == "Bq/mL")
                names.append(name + _SUV)
        if self.scatter:
            known = {name: each for name, each in study.channels.items() if each.scatter}
            for name in _some(known, _NO_SCATTER):
                names += [name + _SCATTER, name + _SCATTER_DATA]
        if self.complex:
            mr = {name: each for name, each in study.channels.items() if each.modality == "mr"}
            names += [name + end for name in _some(mr, _NO_MR) for end in (_COMPLEX, _PHASE)]
        if self.regions:
            names += curve_files(check_regions(self.regions, study))
        return names

    def contents(self, result: Result) -> dict[str, Content | Frames]:
        """By the name of each file."""
        found: dict[str, Content | Frames] = {}
        if self.suv:
            pet = {name: image for name, image in result.items() if image.modality == "pet"}
            found |= {name + _SUV: suv_of(result, name) for name in _some(pet, _NO_PET)}
        if self.scatter:
            for name, each in _some(dict(result.scatter), _NO_SCATTER).items():
                # It takes its place from the data that it is given with.
                unplaced = replace(each.geometry, offset_mm=(0, 0, 0))
                found[name + _SCATTER] = replace(each, geometry=unplaced)
        if self.complex:
            mr = {name: image for name, image in result.items() if image.modality == "mr"}
            for name, image in _some(mr, _NO_MR).items():
                found[name + _COMPLEX] = replace(image, array=image.array.astype(np.complex64))
                found[name + _PHASE] = replace(image, array=np.angle(image.array), unit="rad")
        return found


def _some(found: dict[str, Value], error: str) -> dict[str, Value]:
    if not found:
        raise InputError(error)
    return found
