"""ISMRMRD files."""

from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import InputError

from .assembly import assemble
from .converters import mended
from .hdf5 import check_stored, header_text, opened
from .protocol import Protocol, exam_of, parse_protocol
from .readouts import Readouts, blank_heads
from .selection import SelectingReader, choices


class IsmrmrdReader(SelectingReader):
    """2D slices or a 3D volume: Cartesian, or with its trajectory stored in the file."""

    suffixes = (".h5", ".hdf5", ".mrd")

    group: str = "dataset"
    """The HDF5 group that holds the data."""
    trajectory_unit: petmr.TrajectoryUnit | None = None
    """The unit of a stored trajectory, on the encoded matrix. Needed unless it reaches ±0.5."""
    noise: petmr.InputPath | None = None
    """Another ISMRMRD file, whose noise scans replace this file's."""

    def read(self, path: Path) -> petmr.KSpace:
        protocol = _protocol(path, self.group)
        table, protocol = mended(_table(path, self.group), protocol, path.name)
        scans = table if self.noise is None else _table(self.noise, self.group)
        noise = scans[scans.flagged("NOISE_MEASUREMENT")]
        if self.noise and not len(noise):
            raise InputError(f"{self.noise.name} holds no noise scan. Name the file that does.")
        lines = self._select(table, protocol)
        return assemble(*lines, noise, protocol, path.name, self.trajectory_unit, self.spoke_angles)

    def exam(self, path: Path) -> petmr.Exam:
        return exam_of(_protocol(path, self.group).patient_id)

    def companions(self, path: Path) -> list[Path]:
        return [self.noise] if self.noise else []

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        protocol = _protocol(path, "dataset")
        return choices(_table(path, "dataset"), protocol)


def _protocol(path: Path, group: str) -> Protocol:
    with opened(path) as file:
        return parse_protocol(header_text(_member(file, group, "xml")))


def _table(path: Path, group: str) -> Readouts:
    with opened(path) as file:
        dataset, heads = _member(file, group, "data"), blank_heads(0).dtype
        if not {"head", "traj", "data"} <= set(dataset.dtype.names or ()) or (
            dataset.ndim != 1
            or not set(heads.names or ()) <= set(dataset.dtype["head"].names or ())
        ):
            raise InputError(
                f"'{group}/data' is not a table of acquisitions. Convert the data again."
            )
        check_stored(dataset)
        table = dataset[:]
    return Readouts(table["head"], np.arange(len(table)), table["data"].item, table["traj"].item)


def _member(file: Any, group: str, name: str) -> Any:
    if not hasattr(member := file.get(f"{group}/{name}"), "dtype"):
        raise InputError(
            f"has no ISMRMRD header and acquisitions under '{group}'; it holds: "
            f"{', '.join(map(str, file)) or 'nothing'}. Set group, or convert the data to ISMRMRD."
        )
    return member
