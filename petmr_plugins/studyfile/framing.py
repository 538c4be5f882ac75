"""The channel of each time frame, from what was found for its whole scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..acquisition.modelling import built_by
from ..acquisition.pet.correction import PetInputs, correct_pet
from ..base.arrays import Array
from ..maths.grid import motion_between
from ..maths.image import Image
from ..model.channel import Channel
from ..model.data.geometry import PatientPosition, SinogramGeometry
from ..model.data.trace import Trace
from ..model.study import Study
from ..plugins.lookup import name_of
from .correcting import in_place
from .files import InputFiles
from .parsing import parse_channel
from .reading import Inputs
from .reading_pet import read_pet
from .steps import making
from .timeline import Window

_LEAST_VIEWS = 120
_FEW_COUNTS_A_BIN = 0.1
_LEAST_COUNTS_A_SUBSET = 40_000
"""With fewer, a subset has no count through many voxels, and EM sets those to zero for good."""


@dataclass(frozen=True)
class Framing:
    """All that a PET channel's frames need beside its files. It is small enough to send."""

    name: str
    windows: Sequence[Window]
    keys: Mapping[str, Any]
    """The channel's table."""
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
        keys = {**self.keys, "time_window_s": self.windows[index]}
        item = parse_channel(keys, f"channels.{self.name}", Path())
        fills_in = item.reader.reads_scanner_files
        given, *_ = read_pet(item, InputFiles(), self.position, fills_in=fills_in)
        # What the whole scan does not show of the motion, a frame cannot.
        models = [each for each in given.models if self.trace or name_of("model", each) != "motion"]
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
            keys = each.item.given_keys() | {"frames": None}
            if "view_mashing" in type(each.item.reader).model_fields:
                prompts = given.data.array.sum(dtype=float) / len(each.windows)
                keys.setdefault("view_mashing", _mashing(given.data.geometry, prompts))
            stated = motion_between(given.grid, each.grid)
            motion = study.source.moves.get(each.item.where, np.eye(4)) @ stated
            framings[name] = Framing(
                name,
                each.windows,
                keys,
                each.settings["patient_position"],
                [in_place(mu_map, study.source.moves, inputs.frame) for mu_map in each.mu_maps],
                channel.trace and channel.trace.moved(np.linalg.inv(motion)),
                motion,
                inputs.frame,
            )
    return replace(study, source=replace(study.source, framings=framings))


def _mashing(geometry: SinogramGeometry, prompts: float) -> int:
    """Frames whose bins are nearly all empty lose nothing by half the views, and take half the
    time."""
    own = geometry.scanner.detectors_per_ring // 2 // geometry.views
    is_sparse = prompts < _FEW_COUNTS_A_BIN * np.prod(geometry.shape)
    may_halve = geometry.views % 2 == 0 and geometry.views >= 2 * _LEAST_VIEWS
    return 2 * own if is_sparse and may_halve else own
