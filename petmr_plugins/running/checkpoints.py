"""A run's latest state on disk, from which it can go on.

The file is a NumPy ``.npz`` without pickles. Its member "header" is JSON, in which
``{"array": n}`` stands for the member of that name.
"""

import json
import math
import os
import time
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, located, warn
from ..base.staging import SCRATCH_PREFIX
from ..base.text import check_version
from ..maths.grid import Grid
from ..maths.image import Image
from ..model.result import Progress
from ..model.solvers import State
from ..model.study import Study
from .identity import check_same_run

CHECKPOINT_FORMAT, CHECKPOINT_VERSION = "petmr-run-checkpoint", 2
_WORK_PER_WRITE = 40
"""The solver gets this many times as long as the last write took, before the next one."""
_SAME_MISFIT = 1e-3
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, RuntimeError)
_ANEW = "To start anew, use --overwrite in place of --resume; in Python, delete the file."


@dataclass
class Position:
    """How far a run has come."""

    state: State | None = None
    history: tuple[Progress, ...] = ()
    is_finished: bool = False
    tuning: Mapping[str, Any] = field(default_factory=dict)
    """What ``strength = "auto"`` found, so that it need not try again."""


class Checkpoint:
    def __init__(self, path: Path, study: Study, identity: Mapping[str, Any]) -> None:
        self._path, self._study, self._identity = path, study, identity
        self._due, self._has_warned = -math.inf, False

    def load(self) -> Position:
        """Where the run stood, or its beginning. Another run's file is refused."""
        if not self._path.exists():
            return Position()
        with located(self._path):
            stored = _read(self._path)
            check_same_run(stored["identity"], self._identity, _ANEW)
            if stored["state"] is None:
                return Position(tuning=stored["tuning"])
            extras = stored["state"].get("extras", {})  # version 1 has none
            extras = {name: _image(**each) for name, each in extras.items()}
            state = State(**stored["state"] | {"extras": extras})
            history = tuple(Progress(**each) for each in stored["history"])
            for name, channel in self._study.channels.items():
                # No checksum covers an operator, and a new release may have corrected one.
                found = channel.misfit(state.images[name])
                then = stored.get("misfits", {}).get(name, history[-1].misfit[name])
                if not math.isclose(found, then, rel_tol=_SAME_MISFIT, abs_tol=1):
                    raise InputError(f"the model of channel '{name}' has changed since. {_ANEW}")
                if name in stored["slopes"]:
                    channel._fidelity.recall(state.images[name], stored["slopes"][name])
        return Position(state, history, stored["is_finished"], stored["tuning"])

    @property
    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def save(self, position: Position) -> None:
        """A disk that is full costs a warning; the checkpoint before stays whole."""
        started, state, slopes = time.perf_counter(), position.state, {}
        if state and not position.is_finished:
            for name, channel in self._study.channels.items():
                if (slope := channel._fidelity.carried(state.images[name])) is not None:
                    slopes[name] = slope
        arrays: list[Array] = []
        content = {
            "identity": self._identity,
            "defaults": self._study.source.defaults,
            "state": state and vars(state) | {"extras": _tables(state.extras)},
            # Where the history has the solver's own, which could not be worked out again.
            "misfits": self._misfits(state) if state else {},
            "slopes": slopes,
            "history": [asdict(progress) for progress in position.history],
            "is_finished": position.is_finished,
            "tuning": position.tuning,
        }
        header = {"format": CHECKPOINT_FORMAT, "format_version": CHECKPOINT_VERSION}
        text = json.dumps(header | {"content": packed(content, arrays)})
        members: dict[str, Any] = {str(number): array for number, array in enumerate(arrays)}
        aside = self._path.with_name(f"{SCRATCH_PREFIX}{os.getpid()}-{self._path.name}")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with aside.open("wb") as file:
                np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **members)
                file.flush()
                os.fsync(file.fileno())
            aside.replace(self._path)
        except OSError as error:
            if not self._has_warned:
                cause = error.strerror or error
                warn(f"{self._path} cannot be written ({cause}). Free some space before the end.")
            self._has_warned = True
        finally:
            with suppress(OSError):
                aside.unlink()
        if state:
            self._due = started + (1 + _WORK_PER_WRITE) * (time.perf_counter() - started)

    def _misfits(self, state: State) -> dict[str, float]:
        return {n: self._study.channels[n].misfit(state.images[n]) for n in state.misfit}


def _tables(images: Mapping[str, Image]) -> dict[str, Any]:
    return {
        name: {key: getattr(image, key) for key in ("array", "unit", "modality")}
        | {"affine": image.grid.affine, "frame": image.grid.frame}
        for name, image in images.items()
    }


def _image(array: Array, unit: str, modality: str, affine: Array, frame: str) -> Image:
    return Image(array, Grid(array.shape, affine, frame), unit, modality=modality)


def defaults_of(path: Path) -> int | None:
    """The edition of the defaults with which that run began; None if there is no such run."""
    if not path.is_file():
        return None
    with located(path):
        return _read(path, "defaults").get("defaults", 1)  # version 1 does not say


def _read(path: Path, only: str | None = None) -> Any:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as members:
            header = json.loads(members["header"].tobytes())
            if header["format"] != CHECKPOINT_FORMAT:
                raise KeyError(CHECKPOINT_FORMAT)
            check_version(header, CHECKPOINT_VERSION)
            content = header["content"]["table"]
            return {k: unpacked(v, members) for k, v in content.items() if only in (None, k)}
    except InputError:
        raise
    except (OSError, EOFError, LookupError, TypeError, ValueError, *_ZIP_ERRORS):
        raise InputError(f"is damaged, or is not the checkpoint of a run. {_ANEW}") from None


def packed(value: object, arrays: list[Array]) -> object:
    """`value` as JSON can hold it, with its arrays moved to `arrays`."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {"table": {key: packed(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [packed(item, arrays) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(
        f"a State's memory cannot hold this {type(value).__name__}. Use arrays, numbers, text, "
        "and lists or dicts of those by name"
    )


def unpacked(value: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(value, list):
        return [unpacked(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "table" in value:
        return {key: unpacked(item, arrays) for key, item in value["table"].items()}
    return arrays[str(value["array"])] if "array" in value else arrays[str(value["scalar"])][()]
