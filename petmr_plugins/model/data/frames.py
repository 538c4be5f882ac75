"""A PET image for each time frame of a scan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...base.arrays import Array, shape_text
from ...base.errors import InputError
from ...maths.grid import Grid
from ...maths.image import Image


@dataclass(frozen=True, eq=False)
class Frames:
    """Images on one grid, in one unit, and corrected for decay to one moment."""

    array: Array = field(repr=False)
    """(frame, z, y, x), float32."""
    grid: Grid
    unit: str
    facts: Sequence[Mapping[str, Any]] = field(repr=False)
    """For each frame: its start_s, duration_s, decay_to and decay_factor, as in `Channel.timing`;
    its prompts, and its expected randoms and scatter, in counts; its corrections, as in
    `Channel.corrections`; the iterations that it took; and the level, the factor that fitted it
    to its trues."""

    def __post_init__(self) -> None:
        if self.array.shape != (wanted := (len(self.facts), *self.grid.shape)):
            raise InputError(
                f"the frames have shape {shape_text(self.array.shape)} but their facts and grid "
                f"need {shape_text(wanted)}. The order is (frame, z, y, x)."
            )

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: int) -> Image:
        return Image(self.array[index], self.grid, self.unit, modality="pet")

    def __iter__(self) -> Iterator[Image]:
        return (self[index] for index in range(len(self)))
