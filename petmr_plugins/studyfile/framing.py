"""The channel of each time frame, from what was found for its whole scan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..acquisition.modelling import built_by
from ..acquisition.pet.correction import PetInputs, correct_pet
from ..base.arrays import Array
from ..maths.grid import Grid, motion_between
from ..maths.image import Image
from ..model.channel import Channel
from ..model.data.geometry import PatientPosition, SinogramGeometry
from ..model.data.sinogram import Norm
from ..model.data.trace import Trace
from ..model.study import Study
from .correcting import in_place
from .files import InputFiles
from .parsing import parse_channel
from .reading import Acquisition, Inputs
from .reading_pet import fills_in, is_motion, read_pet
from .steps import making

_FEW_COUNTS_A_BIN, _MOST_BLUR_MM = 0.5, 3.0
_LEAST_COUNTS_A_SUBSET = 40_000
"""With fewer, a subset has no count through many voxels, and EM sets those to zero for good."""


@dataclass(frozen=True)
class Framing:
    """All that a PET channel's frames need beside its files. It is small enough to send."""

    name: str
    tables: Sequence[Mapping[str, Any]]
    """The channel's, as each frame has it."""
    fills_in: bool
    position: PatientPosition
    mu_maps: Sequence[Image]
    trace: Trace | None
    """These two lie where the scanner saw the channel."""
    motion: Array
    """From there into the study's `frame`."""
    frame: str

    def channel(self, index: int, occupied: Array) -> Channel:
        """It has its own counts, dead time, decay, randoms, poses and scatter. Its image is
        zero outside `occupied`."""
        item = parse_channel(self.tables[index], f"channels.{self.name}", Path())
        given, *_ = read_pet(item, InputFiles(), self.position, fills_in=self.fills_in)
        # What the whole scan does not show of the motion, a frame cannot.
        models = [each for each in given.models if self.trace or not is_motion(each)]
        with making(item):
            parts = correct_pet(replace(given, trace=self.trace, models=models), self.mu_maps)
            del given
            subsets = int(parts.prompts.array.sum(dtype=float) / _LEAST_COUNTS_A_SUBSET)
            parts = parts._with(mask=parts.mask & occupied, _most_subsets=max(1, subsets))
            return built_by(models, parts).moved(self.motion, self.frame)


def with_framings(study: Study, inputs: Inputs) -> Study:
    framings = {}
    for name, each in inputs.channels.items():
        if each.windows and isinstance(given := each.given, PetInputs):
            channel = study.channels[name]
            stated = motion_between(given.grid, each.grid)
            motion = study.source.moves.get(each.item.where, np.eye(4)) @ stated
            framings[name] = Framing(
                name,
                list(_tables(each, given, channel)),
                fills_in(each.item, study.source.defaults),
                each.settings["patient_position"],
                [in_place(mu_map, study.source.moves, inputs.frame) for mu_map in each.mu_maps],
                channel.trace,
                motion,
                inputs.frame,
            )
    return replace(study, source=replace(study.source, framings=framings))


def _tables(each: Acquisition, given: PetInputs, whole: Channel) -> Iterator[dict[str, Any]]:
    """A frame whose bins are nearly all empty loses nothing by fewer views, and is much quicker."""
    geometry = given.data.geometry
    keys, allowed = each.item.given_keys() | {"frames": None}, [1]
    is_free = "view_mashing" in type(each.item.reader).model_fields.keys() - keys.keys()
    if is_free and isinstance(given.norm, Norm | None):  # a sinogram has its own views
        # Events are turned by whole views.
        most_mm = _MOST_BLUR_MM / (2 if whole.corrections.get("motion") else 1)
        step_mm = _radius_mm(whole.pilot(), given.grid, geometry) * np.pi / geometry.views
        allowed += [n for n in range(2, 5) if geometry.views % n == 0 and n * step_mm < most_mm]
    own = geometry.scanner.detectors_per_ring // 2 // geometry.views
    for window, prompts in each.windows.items():
        limit = max(1, np.sqrt(_FEW_COUNTS_A_BIN * np.prod(geometry.shape) / prompts))
        factor = max(n for n in allowed if n <= limit)
        yield (
            keys
            | {"time_window_s": window}
            | ({"view_mashing": own * factor} if factor > 1 else {})
        )


def _radius_mm(activity: Array, grid: Grid, geometry: SinogramGeometry) -> float:
    """Its RMS distance from the scanner's axis."""
    squares = np.sum((grid.slice(0).positions()[0] - geometry.offset_mm)[..., :2] ** 2, axis=-1)
    return float(np.sqrt(np.average(squares, weights=activity.sum(axis=0) + 1e-30)))
