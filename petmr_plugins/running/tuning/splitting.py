"""One acquisition as two with independent noise: one to reconstruct, and one to score on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...acquisition.mr.encoding import Sense
from ...acquisition.parts import check_usual_noise, remeasured
from ...base.arrays import Array
from ...base.errors import InputError
from ...maths.operators.base import LinearOperator, Rows
from ...maths.operators.turned import Turned
from ...model.channel import Channel

KEPT_COUNTS, KEPT_READOUTS = 2 / 3, 0.85
_STRONGEST = 0.25
"""The share of the readouts that is never held out: without the centre of k-space, the rest would
pose another problem."""


def split(channel: Channel, rng: np.random.Generator) -> tuple[Channel, Channel]:
    """Both parts keep the image's unit."""
    check_usual_noise(channel, "its data cannot be split. Give the strength as a number")
    return (_thinned if channel.modality == "pet" else _by_readouts)(channel, rng)


def _thinned(channel: Channel, rng: np.random.Generator) -> tuple[Channel, Channel]:
    """Dealing each count to one side by chance gives two independent Poisson scans."""
    if not np.array_equal(channel.data, np.rint(channel.data)):
        raise InputError(
            "its prompts are not whole counts, so they cannot be split. Use raw prompts, or give "
            "the strength as a number."
        )
    views = (rng.binomial(view.astype(np.int64), KEPT_COUNTS) for view in channel.data)
    kept = np.array(list(views), np.float32)
    held = remeasured(channel, channel.data - kept, 1 - KEPT_COUNTS)
    return remeasured(channel, kept, KEPT_COUNTS), held


def _by_readouts(channel: Channel, rng: np.random.Generator) -> tuple[Channel, Channel]:
    """Whole readouts are held out, in all coils: their samples would predict each other."""
    stacked = np.size(channel.operator._index_of_views(slice(None)))  # 1, and one for each Stack
    axis = min(stacked, max(1, channel.data.ndim - 2), channel.data.ndim - 1)
    count = channel.data.shape[axis]
    if count < 2:
        raise InputError("it has one readout, so none can be held out. Give a number instead.")
    peaks = np.abs(np.moveaxis(channel.data, axis, 0)).reshape(count, -1).max(axis=1)
    weaker = np.argsort(peaks, kind="stable")[: round(count * (1 - _STRONGEST))]
    is_held = np.zeros(count, bool)
    is_held[rng.choice(weaker, max(1, round(count * (1 - KEPT_READOUTS))), replace=False)] = True

    def part(chosen: Array) -> Channel:
        operator = _some_readouts(channel.operator, axis, chosen)
        return replace(channel, operator=operator, data=channel.data.compress(chosen, axis))

    return part(~is_held), part(is_held)


def _some_readouts(whole: LinearOperator, axis: int, chosen: Array) -> LinearOperator:
    if isinstance(whole, Turned):
        return Turned(_Readouts(whole.encoding, axis, chosen), whole.turn.weights)
    return _Readouts(whole, axis, chosen)


class _Readouts(LinearOperator):
    def __init__(self, whole: LinearOperator, axis: int, chosen: Array) -> None:
        shape = list(whole.output_shape)
        shape[axis] = int(chosen.sum())
        super().__init__(whole.input_shape, tuple(shape), whole.dtype)
        self._whole, self._chosen = whole, chosen
        self._places: Rows = (*[slice(None)] * axis, chosen)

    def forward(self, x: Array) -> Array:
        return self._whole(x)[self._places]

    def adjoint(self, y: Array) -> Array:
        filled = np.zeros(self._whole.output_shape, self.dtype)
        filled[self._places] = y
        return self._whole.H(filled)

    @cached_property
    def gram(self) -> LinearOperator:
        if not isinstance(self._whole, Sense):
            return self.H @ self
        is_chosen = np.zeros(self._whole.output_shape[1:], bool)
        is_chosen[self._chosen] = True
        return self._whole.gram_of(is_chosen)
