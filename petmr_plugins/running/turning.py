"""A study whose MR images have no quick phase, and the way back.

The phase moves into each operator, so that every prior and solver sees anatomy alone. The unknown
stays complex, so the data can still correct that phase.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from ..acquisition.parts import showing
from ..base.arrays import Array
from ..maths.grid import Grid
from ..maths.operators.turned import Turned
from ..model.channel import Channel
from ..model.noise.base import Fidelity
from ..model.phase import changes_quickly, phase_of
from ..model.priors import Images
from ..model.solvers import State
from ..model.study import Study

_FOUND: WeakKeyDictionary[Fidelity, Array | None] = WeakKeyDictionary()
"""Several priors may run on one study."""


def quick_phase(channel: Channel) -> Array | None:
    """None for a channel that does not follow its phase, or in which that is smooth anyway."""
    if not (channel.follows_phase and channel.operator.dtype.kind == "c"):
        return None
    if channel._fidelity not in _FOUND:
        _FOUND[channel._fidelity] = phase_of(channel) if changes_quickly(channel) else None
    return _FOUND[channel._fidelity]


def quick_phases(study: Study) -> dict[str, Array]:
    found = {name: quick_phase(channel) for name, channel in study.channels.items()}
    return {name: phase for name, phase in found.items() if phase is not None}


def without_phases(study: Study, phases: Images) -> Study:
    turned = {name: _turned(study.channels[name], phase) for name, phase in phases.items()}
    return replace(study, channels={**study.channels, **turned}) if phases else study


def with_phases(state: State, phases: Images) -> State:
    """A state of `without_phases`, as one of the study itself."""
    images, generated = (turn(each, phases) for each in (state.images, state.generated))
    return replace(state, images=images, generated=generated)


def turn(images: Images, phases: Mapping[str, Array]) -> Images:
    return {name: x * phases[name] if name in phases else x for name, x in images.items()}


def _turned(channel: Channel, phase: Array) -> Channel:
    turned = replace(channel, operator=Turned(channel.operator, phase), follows_phase=False)
    turned._fidelity._pilot = channel.pilot() * phase.conj()
    return showing(turned, channel._parts and partial(_turned_parts, channel, phase))


def _turned_parts(channel: Channel, phase: Array, grid: Grid) -> Any:
    parts = channel.parts
    return parts._with(coil_maps=parts.coil_maps * phase, grid=grid, _follows_phase=False)
