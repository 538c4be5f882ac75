"""Whether a study fits in memory, judged from its sizes before any long work.

The counts below are those of the arrays that live at the same time. They err on the low side, so
that nothing is refused which could have run.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

from ..acquisition.mr.encoding import Sense
from ..acquisition.mr.slices import SliceStack
from ..base.arrays import Array, shape_text
from ..base.blame import blamed
from ..base.errors import InputError
from ..base.limits import GIB, memory_limit
from ..maths.grid import Grid
from ..model.channel import Channel
from ..model.data.sinogram import Sinogram
from ..model.scheduling import working_bytes
from ..plugins.lookup import credit
from .method import Method

_PROGRAM_BYTES = 0.3 * GIB
_HELD = {"pet": (4, 5), "mr": (3, 7)}
"""Arrays like the data, and like the image, that a channel keeps for the whole run."""
_WORKING = {"pet": (2, 6), "mr": (0, 8)}
"""Those that only the channel which is being updated needs."""
_INSIST = "To try all the same, set PETMR_MEMORY_GIB higher."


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


def check_memory(channels: Mapping[str, Demand], *methods: Method) -> None:
    """With the hungriest of `methods`."""
    held, working, extra = {}, {}, {}
    for name, each in channels.items():
        held[name] = each.size(*_HELD[each.modality]) + each.size(0, each.coils)
        extra[name] = max((_working_bytes(method, each) for method in methods), default=0)
        working[name] = each.size(*_WORKING[each.modality]) + extra[name]
    needed = _PROGRAM_BYTES + sum(held.values()) + max(working.values())
    if needed <= memory_limit():
        return
    name = max(channels, key=lambda name: held[name] + working[name])
    largest = channels[name]
    cures = ["virtual_coils"] if largest.coils > 1 else []
    cures += (
        []
        if largest.coils
        else ["a smaller shape or larger voxel_size_mm", _fewer_bins(largest.data)]
    )
    if extra[name] > held[name] / 2:
        cures.insert(0, "a smaller prior.neighbourhood, or another prior or solver")
    cures += ["fewer --channels"] * (len(channels) > 1)
    raise InputError(
        f"this run needs at least {needed / GIB:.1f} GiB of memory, and has "
        f"{memory_limit() / GIB:.1f}. Channel '{name}' ({shape_text(largest.grid.shape)} voxels) "
        f"takes {(held[name] + working[name]) / GIB:.1f}. Use {'; '.join(cures) or 'less data'}. "
        f"{_INSIST}"
    )


def check_sinograms_fit(data: Sinogram) -> None:
    """Before the data's corrections are read, each of which may be as large."""
    if (needed := _HELD["pet"][0] * data.array.nbytes) > memory_limit():
        raise InputError(
            f"its sinograms need at least {needed / GIB:.1f} GiB of memory, and there are "
            f"{memory_limit() / GIB:.1f}. Use {_fewer_bins(data.array)}. {_INSIST}"
        )


def _fewer_bins(data: Array) -> str:
    return "tof_mashing, " * (data.ndim > 3) + "span, max_ring_difference, view_mashing or bins"


def _working_bytes(method: Method, demand: Demand) -> float:
    prior, solver, _ = method
    with blamed(lambda: f"{credit('prior', prior)} with {credit('solver', solver)}"):
        return sum(working_bytes(each, demand.grid, demand.modality) for each in (prior, solver))
