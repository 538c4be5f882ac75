"""A study without the air around its patient, and the way back to its own grids."""

from dataclasses import replace
from functools import cache

from ..maths.grid import cropped
from ..maths.operators.padding import padded
from ..model.channel import Channel
from ..model.noise.poisson import PaddedFidelity, Poisson
from ..model.priors import Images
from ..model.solvers import State
from ..model.study import Study


def without_air(study: Study) -> Study:
    """The same problem, in which each channel has only the voxels and bins that its model uses."""
    channels = {name: _cropped(channel) for name, channel in study.channels.items()}
    is_same = all(channels[name] is channel for name, channel in study.channels.items())
    return study if is_same else replace(study, channels=channels)


def with_air(study: Study, state: State) -> State:
    """A state of ``without_air(study)``, on the grids of `study`."""

    def whole(images: Images) -> Images:
        found = dict(images)
        for name, image in images.items():
            if isinstance(fidelity := study.channels[name]._fidelity, PaddedFidelity):
                operator = fidelity.operator
                found[name] = padded(image, operator.voxels, operator.input_shape)
                found[name].flags.writeable = False
        return found

    return replace(state, images=whole(state.images), generated=whole(state.generated))


def _cropped(channel: Channel) -> Channel:
    if not isinstance(fidelity := channel._fidelity, PaddedFidelity):
        return channel
    inner, grid = fidelity.inner, cropped(channel.grid, fidelity.operator.voxels)
    parts = cache(lambda: channel.parts._without_air()[0])  # a solver may ask in each iteration
    return channel._alike(
        grid=grid,
        operator=inner.operator,
        data=inner.data,
        noise=Poisson(inner._background),
        scatter=None,
        _fidelity=inner,
        _parts=channel._parts and (lambda grid: parts()._placed(grid)),
    )
