"""BART's .cfl files: complex64 in column-major order, with the sizes in a .hdr beside them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .placement import PlacingReader

_DIMENSIONS, _COIL, _SET, _ECHO, _SLICE = 16, 3, 4, 5, 13


class BartReader(PlacingReader):
    """Cartesian (x, y, z, coil), with slices in dimension 13; or (1, sample, readout, coil)."""

    suffixes = (".cfl",)

    trajectory: petmr.InputPath | None = None
    """A .cfl file (3, sample, readout), in cycles per field of view as BART has it."""

    def read(self, path: Path) -> petmr.KSpace:
        echoes = _load(path, (0, 1, 2, _COIL, _ECHO, _SLICE)).T.swapaxes(0, 1)
        array = self._chosen(echoes)  # (slice, coil, z, y, x)
        if self.trajectory is None:
            if self.shape:
                raise InputError("has a shape, which is for data with a trajectory. Give that too.")
            if len(array) == 1:
                return self._cartesian(path, array[0], None, is_stack=False)
            if array.shape[2] > 1:
                raise InputError("holds several slabs. Take one with 'bart slice 13'.")
            return self._cartesian(path, array[:, :, 0].swapaxes(0, 1), None, is_stack=True)
        if self.shape is None:
            raise InputError("has a trajectory, so it needs the image's shape [z, y, x]. Add it.")
        k = _load(self.trajectory, (0, 1, 2, _ECHO)).T.real[..., ::-1]
        k = self._chosen(k) if len(k) == len(echoes) else k[0] if len(k) == 1 else k
        if k.shape != (*array.shape[2:4], 3) or len(array) > 1 or array.shape[4] > 1:
            raise InputError(
                f"has the sizes {array.shape[::-1]} but its trajectory has {k.shape[::-1]}. "
                "Give (1, sample, readout, coil) and (3, sample, readout)."
            )
        unit = self.trajectory_unit or "cycles/fov"
        k = petmr.to_cycles_per_voxel(k, unit, self.shape, self.voxel_size_mm)
        return petmr.KSpace(array[0, ..., 0], k, self._grid(path, self.shape, array.shape[1]))

    def read_coil_maps(self, path: Path) -> Array:
        array = _load(path, (0, 1, 2, _COIL, _SET, _SLICE)).T  # (slice, set, coil, z, y, x)
        if len(array) > 1 and array.shape[3] > 1:
            raise InputError("holds several slabs. Take one with 'bart slice 13'.")
        return array[0] if len(array) == 1 else np.moveaxis(array[:, :, :, 0], 0, 2)

    def companions(self, path: Path) -> list[Path]:
        others = [self.trajectory, _header_of(self.trajectory)] if self.trajectory else []
        return [_header_of(path), *others]

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any]:
        sizes = _sizes(path)
        return {
            "kind": "arrays",
            "dimensions": sizes,
            **({"contrast": list(range(sizes[_ECHO]))} if sizes[_ECHO] > 1 else {}),
            "note": "A study file must give the geometry: see petmr plugins bart.",
        }


def _header_of(path: Path) -> Path:
    return petmr.find_file(path.parent, f"{path.stem}.hdr")


def _sizes(path: Path) -> list[int]:
    header = _header_of(path)
    if not header.is_file():
        raise InputError(f"its header {header.name} does not exist. Put it beside {path.name}.")
    lines = [line.strip() for line in petmr.read_text(header).split("\n") if line.strip()]
    marks = [
        index for index, line in enumerate(lines) if line.lower().split() == ["#", "dimensions"]
    ]
    words = lines[marks[0] + 1].split() if marks and marks[0] + 1 < len(lines) else []
    if not words or not all(w.isdecimal() and len(w) < 19 and int(w) for w in words):
        raise InputError(
            f"{header.name} has no positive sizes after '# Dimensions'. Write it again."
        )
    sizes = [int(word) for word in words]
    petmr.check_size(path.name, sizes)
    if (size := path.stat().st_size) != 8 * math.prod(sizes):
        raise InputError(
            f"{path.name} has {size:,} bytes but {header.name} describes {8 * math.prod(sizes):,}. "
            "Copy both again."
        )
    return sizes + [1] * (_DIMENSIONS - len(sizes))


def _load(path: Path, dimensions: tuple[int, ...]) -> Array:
    sizes = _sizes(path)
    for index, size in enumerate(sizes):
        if size > 1 and index not in dimensions:
            raise InputError(
                f"{path.name} has {size} entries in dimension {index}, and a channel is one image. "
                f"Take one with 'bart slice {index}'."
            )
    return np.fromfile(path, "<c8").reshape([sizes[index] for index in dimensions], order="F")
