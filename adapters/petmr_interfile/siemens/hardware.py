"""The mMR's μ-maps of its table and coils, which move with the table. Placed as by NiftyPET."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import InputError

from ..header import Header, dialect
from .exports import csa_numbers

_AXES = (1, 2, 3)  # x, y, z
_USUAL = {
    "number format": "float",
    "number of bytes per pixel": "4",
    "imagedata byte order": "littleendian",
}


class HardwareReader(petmr.Reader):
    """A hardware μ-map of the mMR (.v.hdr), as one of a study's mu_map."""

    suffixes = (".hdr",)

    table_origin_mm: tuple[float, float, float] | None = None
    """Siemens' TablePositionOrigin. By default that of the raw PET's DICOM header."""
    table_home_mm: tuple[float, float, float] | None = None
    """Siemens' GantryTableHomeOffset. By default that of the patient's DICOM μ-map."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        return super().accepts(path) and dialect(path) == "siemens hardware"

    def read(self, path: Path) -> petmr.Image:
        raise InputError(
            "is a hardware μ-map, whose place depends on the table. List it in a study's mu_map."
        )

    def read_for(
        self, path: Path, data: petmr.Sinogram, exams: Sequence[petmr.Exam]
    ) -> petmr.Image:
        header, geometry = Header(path), data.geometry
        values, size = _values(header), _voxel_size_mm(header)
        origin = self.table_origin_mm or _stated(exams, "TablePositionOrigin", "table_origin_mm")
        home = self.table_home_mm or _stated(exams, "GantryTableHomeOffset", "table_home_mm")
        first = np.array([header.number(f"$origin offset (mm) [{n}]", 0.0) for n in _AXES])
        first -= size * [header.number(f"$umap origin (pixels) [{n}]") for n in _AXES]
        if exams[0].bed_mm is None:
            petmr.warn("the PET data states no bed position, so the hardware is placed as at 0.")
        first += np.subtract(home, origin) * (1, 1, -1) + (0, 0, exams[0].bed_mm or 0)
        reach_mm = geometry.scanner.rings * geometry.scanner.ring_spacing_mm / 2 + 2 * size[2]
        seen = np.flatnonzero(np.abs(first[2] + size[2] * np.arange(len(values))) < reach_mm)
        if not len(seen):
            raise InputError("lies beyond the PET rings at this bed position. Leave it out.")
        first[2] += size[2] * seen[0]
        in_gantry = np.eye(4)
        in_gantry[:3] = np.c_[np.diag(size)[:, ::-1], first]
        part = values[seen[0] : seen[-1] + 1].astype(np.float32).clip(0)
        return petmr.Image(part, petmr.Grid(part.shape, geometry.to_patient @ in_gantry), "1/cm")

    def companions(self, path: Path) -> list[Path]:
        return [Header(path).data_path]

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any]:
        header = Header(path)
        return {
            "kind": "hardware μ-map",
            "shape": list(_values(header).shape),
            "voxel_size_mm": _voxel_size_mm(header)[::-1].tolist(),
        }

    @classmethod
    def offers(cls, path: Path) -> list[petmr.Offer]:
        _values(Header(path))
        return [petmr.Offer("hardware", path)]


def _values(header: Header) -> petmr.Array:
    header.assume(_USUAL)
    return header.map_values(tuple(header.count(f"matrix size [{n}]") for n in _AXES[::-1]))


def _voxel_size_mm(header: Header) -> petmr.Array:
    word = "scale" if "scale factor (mm/pixel) [1]" in header else "scaling"
    size = np.array([header.number(f"{word} factor (mm/pixel) [{n}]") for n in _AXES])
    if (size <= 0).any():
        raise InputError("has a voxel size that is not positive. Copy it from the scanner again.")
    return size


def _stated(exams: Sequence[petmr.Exam], name: str, key: str) -> tuple[float, float, float]:
    for exam in exams:
        if found := csa_numbers(exam.dicom, name):
            return found
    raise InputError(
        f"is placed by the table's {name}, which neither the PET data nor a μ-map states. Use "
        f"their DICOM files with the private elements kept, or set {key}."
    )
