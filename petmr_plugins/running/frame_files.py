"""Finished time frames, kept beside a run's checkpoint until its result is written."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self
from zipfile import BadZipFile

import numpy as np

from ..base.arrays import Array
from ..base.staging import staged

_FORMAT, _VERSION = "petmr-frame", 1


class Frame(NamedTuple):
    values: Array
    """All slices, without the rows and columns around them that are zero."""
    corner: Array
    facts: Mapping[str, Any]
    warnings: Sequence[str]

    @classmethod
    def of(cls, image: Array, facts: Mapping[str, Any], warnings: Sequence[str]) -> Self:
        columns = (
            np.argwhere(image.any(axis=0)) if image.any() else [np.array(image.shape[1:]) // 2]
        )
        first, last = np.min(columns, axis=0), np.max(columns, axis=0) + 1
        values = image[:, first[0] : last[0], first[1] : last[1]].copy()
        return cls(values, np.r_[0, first], facts, warnings)


def frames_beside(checkpoint: Path) -> Path:
    return checkpoint.with_name(f"{checkpoint.stem}.frames")


def remove_frames(folder: Path) -> None:
    """Nothing but our own files."""
    with suppress(OSError):
        for path in folder.glob("*.frame.npz"):
            path.unlink()
        folder.rmdir()


class FrameFiles:
    """Those of one channel in one run. Without a `folder`, nothing is kept."""

    def __init__(self, folder: Path | None, channel: str, run: str) -> None:
        self._folder, self._channel = folder, channel
        self._label = {"format": _FORMAT, "format_version": _VERSION, "run": run}

    def load(self, index: int) -> Frame | None:
        """None if it is missing, damaged or of another run: it is then made again."""
        if self._folder is None:
            return None
        with (
            suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
            np.load(self._folder / self._name(index)) as file,
        ):
            record = json.loads(file["record"].item())
            if self._label.items() <= record.items():
                return Frame(file["values"], file["corner"], record["facts"], record["warnings"])
        return None

    def save(self, index: int, frame: Frame) -> None:
        if self._folder is not None:
            record = json.dumps(self._label | {"facts": frame.facts, "warnings": frame.warnings})
            with staged(self._folder, overwrite=True) as stage:
                path = stage / self._name(index)
                np.savez(path, values=frame.values, corner=frame.corner, record=record)

    def _name(self, index: int) -> str:
        return f"{self._channel}-{index + 1}.frame.npz"
