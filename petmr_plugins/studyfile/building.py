"""The step *build*: channels from their parts, and the study from its channels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..acquisition.modelling import built_by
from ..acquisition.pet.parts import PetParts
from ..base.arrays import Array
from ..base.errors import InputError, located
from ..maths.image import Image
from ..maths.resampling import resample
from ..model.channel import Channel
from ..model.study import Study, check_overlap
from .correcting import Corrected, in_place
from .reading import Inputs
from .steps import for_channels, making, step

_FLOOR = 1e-3


@step
def build(corrected: Corrected) -> Study:
    def built(name: str) -> Channel:
        with making(item := corrected.items[name]):
            channel = built_by(item.models, corrected.parts[name])
        return channel.moved(corrected.motions[name], corrected.frame)

    channels = for_channels(built, corrected.items)
    initial = _fitted_starts(corrected.initial, channels)
    has_models = any(table["model"] for table in corrected.source.channels.values())
    if has_models or corrected.source.registrations:  # reading could not know where they would lie
        grids = {name: each.grid for name, each in channels.items()}
        check_overlap(grids, {name: each.grid for name, each in corrected.guides.items()})
    mu_maps = {}
    for name, parts in corrected.parts.items():
        if isinstance(parts, PetParts):  # a model may have built its channel with another
            placed = parts._placed(parts.grid.moved(corrected.motions[name]))
            is_named = corrected.source.channels[name]["model"]
            if mu_map := ((is_named and channels[name].parts) or placed).mu_map:
                mu_maps[name] = mu_map
    source = replace(corrected.source, mu_maps=mu_maps, parts={**channels, **corrected.guides})
    if source.path:
        source = replace(source, path=source.path.absolute())
    return Study(channels, corrected.guides, initial=initial, source=source)


def moved(study: Study, poses: Mapping[str, Array], inputs: Inputs) -> Study:
    """With each channel and guide moved on by the pose of its `where`, if it has one.

    Only grids change, so the channels keep their pilot images.
    """
    channels, guides, source = dict(study.channels), dict(study.guides), study.source
    moves, mu_maps, starts = dict(source.moves), dict(source.mu_maps), {}

    def placed(image: Image, pose: Array) -> Image:
        return replace(image, grid=image.grid.moved(pose, image.grid.frame))

    for name in [*channels, *guides]:
        where = f"guides.{name}" if name in guides else f"channels.{name}"
        if (pose := poses.get(where)) is None:
            continue
        moves[where] = pose @ moves.get(where, np.eye(4))
        if name in guides:
            guides[name] = placed(guides[name], pose)
            continue
        channels[name] = channels[name].moved(pose, inputs.frame)
        if name in mu_maps:
            mu_maps[name] = placed(mu_maps[name], pose)
        if start := inputs.channels[name].initial:
            starts[name] = in_place(start, moves, inputs.frame)
    source = replace(source, moves=moves, mu_maps=mu_maps, parts={**channels, **guides})
    initial = {**study.initial, **_fitted_starts(starts, channels)}
    return Study(channels, guides, initial=initial, source=source)


def _fitted_starts(
    images: Mapping[str, Image], channels: Mapping[str, Channel]
) -> dict[str, Image]:
    fitted = {}
    for name, image in images.items():
        with located(f"channels.{name}.initial"):
            fitted[name] = _fitted_start(image, channels[name])
    return fitted


def _fitted_start(image: Image, channel: Channel) -> Image:
    """`image` on the channel's grid and scale, with the channel's own quick image where it ends.

    A finished MR image has lost its phase, and gets that of the quick image.
    """
    pilot = channel.pilot()
    values = resample(image.magnitude(), channel.grid, outside=np.nan).array.clip(0)
    covered = np.isfinite(values) & channel.support
    if not values[covered].any():
        raise InputError("shows nothing of its channel's field of view. Check its position.")
    if image.unit != channel.unit or channel.modality == "mr":
        values = values * (
            np.abs(pilot[covered]).sum(dtype=float) / values[covered].sum(dtype=float)
        )
    if channel.modality == "mr":
        values = values * np.exp(1j * np.angle(pilot))
    else:  # EM can never leave a zero
        values = np.maximum(values, _FLOOR * channel.intensity)
    return Image(np.where(covered, values, pilot), channel.grid, channel.unit)
