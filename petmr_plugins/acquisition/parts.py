"""What the parts of a PET and of an MR model have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Self, get_args

import numpy as np

from ..base.arrays import Array, shape_text
from ..base.errors import InputError, suggest
from ..maths.grid import Grid
from ..model.channel import Channel
from ..model.noise.gaussian import Gaussian
from ..model.noise.poisson import Poisson


class Parts(ABC):
    """It is no dataclass, so that none can replace a part and leave what follows from it stale."""

    grid: Grid
    """The image's. It alone cannot be replaced."""
    _kinds: ClassVar[Mapping[str, Any]]

    def __init__(self, **parts: Any) -> None:
        vars(self).update(parts)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"parts never change. Use parts.replace({name}=...), which gives new")

    def replace(self, **changes: Any) -> Self:
        """The same with other parts. Each array or operator must fit the place that it takes."""
        for name, part in changes.items():
            if (kind := self._kinds.get(name)) is None:
                cure = suggest(name, self._kinds)
                raise InputError(f"there is no part '{name}' to replace. {cure}")
            if not isinstance(part, kind) or (kind is Real and not 0 < part < np.inf):
                wanted = (get_args(kind) or [kind])[0].__name__.replace("Real", "positive float")
                raise InputError(f"the new {name} must be of type {wanted}. Give that.")
            shapes = part is not None and self._shapes().get(name)
            if shapes and (shape := _shape_of(part)) not in shapes:
                raise InputError(
                    f"the new {name} has shape {shape_text(shape)}, where "
                    f"{shape_text(shapes[0])} is needed. Make it for this channel."
                )
        return self._with(**changes)

    @abstractmethod
    def channel(self) -> Channel:
        """The channel that these parts make."""

    @abstractmethod
    def _shapes(self) -> dict[str, list[tuple[int, ...]]]: ...

    @abstractmethod
    def _remeasured(self, data: Array, share: float) -> Self: ...

    def _with(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)

    def _placed(self, grid: Grid) -> Self:
        """For a channel that was moved to `grid`."""
        return self._with(grid=grid)


def showing(channel: Channel, parts: Callable[[Grid], Parts] | None) -> Channel:
    """Give a new `channel` the way to its parts. Few runs ask for them, so they can wait."""
    object.__setattr__(channel, "_parts", parts)
    return channel


def remeasured(channel: Channel, data: Array, share: float = 1.0) -> Channel:
    """The same model with other `data`; for PET, that of a `share` of the scan."""
    operator, noise = channel.operator, channel.noise
    if share != 1 and isinstance(noise, Poisson):
        operator, noise = (
            share * operator,
            Poisson(np.asarray(share * np.float32(noise.background))),
        )
    other = replace(channel, operator=operator, data=data, noise=noise)
    return showing(
        other, channel._parts and partial(_remeasured, channel._parts, other.data, share)
    )


def check_usual_noise(channel: Channel, purpose: str) -> None:
    if not isinstance(channel.noise, Poisson | Gaussian):
        raise InputError(f"its noise is not Poisson or Gaussian, so {purpose}.")


def _remeasured(parts: Callable[[Grid], Parts], data: Array, share: float, grid: Grid) -> Parts:
    return parts(grid)._remeasured(data, share)


def _shape_of(part: Any) -> tuple[int, ...]:
    """An operator's is that of its matrix."""
    if hasattr(part, "input_shape"):
        return (*part.output_shape, *part.input_shape)
    return np.shape(getattr(part, "array", part))
