"""What the files of a result say of time, for a channel with frames or without."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..base.arrays import Array
from ..base.errors import located
from ..maths.image import Image
from ..model.data.dose import SUV_UNIT, Dose, as_suv, check_suv
from ..model.data.frames import Frames
from ..model.result import Result
from ..model.study import Source


def dynamic_channels(source: Source) -> list[str]:
    """The channels that are going to have them."""
    return [name for name, table in source.channels.items() if table.get("frames")]


def saved_content(result: Result, name: str) -> Image | Frames:
    """What stands for the channel in a file."""
    return result.frames[name] if name in result.frames else result[name].magnitude()


def timings_of(result: Result, name: str) -> Sequence[Mapping[str, Any]]:
    """For each frame of a PET channel, or for its one image. None stands for what is not known."""
    if name in result.frames:
        return result.frames[name].facts
    scan = result.doses[name].scan if name in result.doses else None
    duration_s = scan and scan.duration_s
    start_s = scan.start_s if scan and duration_s else None
    plain = {"start_s": start_s, "duration_s": duration_s, "decay_to": "none", "decay_factor": 1}
    return [plain | result.record["channels"][name]["timing"]]


def suv_of(result: Result, name: str) -> Image | Frames:
    if name not in result.frames:
        return result.suv(name)
    frames = result.frames[name]
    with located(f"channel '{name}'"):
        dose = check_suv(result.doses.get(name), is_calibrated=frames.unit == "Bq/mL")
    return replace(frames, array=cast(Array, _SuvArray(frames, dose)), unit=SUV_UNIT)


@dataclass(frozen=True)
class _SuvArray:
    """Works out a frame when a writer asks for it, so that the frames are never held twice."""

    frames: Frames
    dose: Dose

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frames.array.shape

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, index: int) -> Array:
        # Without a decay correction, each frame goes by what was then left of the injection.
        times = {key: self.frames.facts[index][key] for key in ("start_s", "duration_s")}
        dose = replace(self.dose, scan=replace(self.dose.scan, **times))
        return as_suv(self.frames[index], dose).array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array([self[index] for index in range(len(self))], dtype)
