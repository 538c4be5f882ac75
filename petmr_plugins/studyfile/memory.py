"""Whether a study fits in memory, judged from its sizes before any long work.

The counts below are those of the arrays that live at the same time. They err on the low side, so
that nothing is refused which could have run.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

from ..acquisition.mr.encoding import Sense
from ..acquisition.mr.slices import SliceStack
from ..base.arrays import Array, shape_text
from ..base.blame import blamed
from ..base.errors import InputError
from ..base.limits import GIB, memory_limit
from ..maths.grid import Grid
from ..model.channel import Channel
from ..model.priors import Prior
from ..model.solvers import Solver
from ..plugins.lookup import credit

_PROGRAM_BYTES = 0.3 * GIB
_HELD = {"pet": (4, 5), "mr": (3, 7)}
"""Arrays like the data, and like the image, that a channel keeps for the whole run."""
_WORKING = {"pet": (2, 6), "mr": (0, 8)}
"""Those that only the channel which is being updated needs."""


class Demand(NamedTuple):
    grid: Grid
    data: Array
    coils: int
    """0 for PET."""

    @classmethod
    def of(cls, channel: Channel) -> Self:
        has_coils = isinstance(channel.operator, Sense | SliceStack)
        coils = 0 if channel.modality == "pet" else len(channel.data) if has_coils else 1
        return cls(channel.grid, channel.data, coils)

    @property
    def modality(self) -> str:
        return "mr" if self.coils else "pet"

    def size(self, like_data: float, like_image: float) -> float:
        image = math.prod(self.grid.shape) * (8 if self.coils else 4)
        return like_data * self.data.nbytes + like_image * image


def check_memory(channels: Mapping[str, Demand], method: Collection[Prior | Solver] = ()) -> None:
    held, working, extra = {}, {}, {}
    for name, each in channels.items():
        held[name] = each.size(*_HELD[each.modality]) + each.size(0, each.coils)
        images = sum(_working_images(part, each) for part in method)
        extra[name] = 4 * images * math.prod(each.grid.shape)
        working[name] = each.size(*_WORKING[each.modality]) + extra[name]
    needed = _PROGRAM_BYTES + sum(held.values()) + max(working.values())
    if needed <= memory_limit():
        return
    name = max(channels, key=lambda name: held[name] + working[name])
    largest = channels[name]
    cures = ["virtual_coils"] if largest.coils > 1 else []
    cures += [] if largest.coils else ["a smaller shape or larger voxel_size_mm", "view_mashing"]
    if extra[name] > held[name] / 2:
        cures.insert(0, "a smaller prior.neighbourhood, or another prior or solver")
    cures += ["fewer --channels"] * (len(channels) > 1)
    raise InputError(
        f"this run needs at least {needed / GIB:.1f} GiB of memory, and has "
        f"{memory_limit() / GIB:.1f}. Channel '{name}' ({shape_text(largest.grid.shape)} voxels) "
        f"takes {(held[name] + working[name]) / GIB:.1f}. Use {'; '.join(cures) or 'less data'}. "
        "To try all the same, set PETMR_MEMORY_GIB higher."
    )


def _working_images(part: Prior | Solver, demand: Demand) -> float:
    with blamed(lambda: credit("prior" if isinstance(part, Prior) else "solver", part)):
        return float(part.working_images(demand.grid, demand.modality))
