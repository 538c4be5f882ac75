"""The parts of an MR model, and the channel that they make."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from ...base.arrays import Array, check_samples
from ...maths.grid import Grid
from ...maths.operators.base import Diagonal, LinearOperator
from ...maths.operators.stack import Stack
from ...model.channel import Channel
from ...model.noise.gaussian import Gaussian
from ..parts import Parts, showing
from .encoding import Sense
from .fourier import Fourier
from .slices import SliceStack


class MrParts(Parts):
    """What an MR channel is made of. The coils are whitened, and compressed if that was asked for.

    samples[coil] = transform(coil_maps[coil] × image) + noise
    """

    samples: Array
    """(coil, ...)."""
    coil_maps: Array
    """(coil, z, y, x)."""
    transform: LinearOperator
    """From an image to one coil's samples."""
    noise_std: float
    """As `Gaussian.std`."""
    description: str
    """As `Channel.description`."""

    _kinds: ClassVar[Mapping[str, Any]] = {
        **dict.fromkeys(("samples", "coil_maps"), np.ndarray),
        "transform": LinearOperator,
        "noise_std": Real,
        "description": str,
    }
    _follows_phase: bool = False
    _shown: Callable[[Array], Array] | None = None

    def replace(self, **changes: Any) -> Self:
        """The same with other parts. Each array or operator must fit the place that it takes."""
        said = f"{self.description} Replaced: {', '.join(changes).replace('_', ' ')}."
        parts = super().replace(**{"description": said} | changes)
        check_samples(parts.coil_maps, "the new coil_maps")
        return parts

    def channel(self) -> Channel:
        """The channel that these parts make."""
        operator, maps = _encoding(self.transform, self.coil_maps)
        channel = Channel(
            self.grid,
            operator,
            self.samples,
            Gaussian(self.noise_std),
            "a.u.",
            self.description,
            follows_phase=self._follows_phase,
            shown=self._shown,
        )
        return showing(channel, partial(_with_maps, self._with(coil_maps=None), maps))

    def _remeasured(self, data: Array, share: float) -> Self:
        return self._with(samples=data)

    def _shapes(self) -> dict[str, list[tuple[int, ...]]]:
        coils, *samples = self.samples.shape
        return {
            "samples": [self.samples.shape],
            "coil_maps": [(coils, *self.grid.shape)],
            "transform": [(*samples, *self.grid.shape)],
        }


def _encoding(transform: Any, maps: Array) -> tuple[LinearOperator, Callable[[], Array]]:
    """And the way back to the maps. They are large, so only the operator keeps them."""
    if type(transform) is Fourier:
        return (sense := Sense(transform, maps)), sense.coil_maps
    if type(transform) is SliceStack:
        fouriers: Any = transform.planes
        planes = [Sense(each, maps[:, z : z + 1]) for z, each in enumerate(fouriers)]
        return SliceStack(planes, transform.slices, axis=1), partial(_joined, planes)
    return Stack([transform @ Diagonal(coil) for coil in maps]), partial(np.asarray, maps)


def _joined(planes: list[Sense]) -> Array:
    return np.concatenate([each.coil_maps() for each in planes], axis=1)


def _with_maps(parts: MrParts, maps: Callable[[], Array], grid: Grid) -> MrParts:
    return parts._with(coil_maps=maps(), grid=grid)
