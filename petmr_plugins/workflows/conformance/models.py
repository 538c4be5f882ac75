"""The checks of a model, on each channel that it suits."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from ...acquisition.modelling import built_by, check_models, corrected_by
from ...acquisition.pet.parts import PetParts
from ...maths.image import Image
from ...model.channel import Channel
from ...model.data.sinogram import Sinogram
from ...model.study import Study
from ...plugins.models import ChannelModel
from . import calculus
from .findings import Checks, Fault, Skip
from .manners import check_repeatable, copies, distance
from .samples import rough_images


def model_cases(model: ChannelModel, channels: Mapping[str, Channel]) -> dict[str, Checks]:
    suited = {n: c for n, c in channels.items() if c.modality in model.modalities and c.parts}
    if not suited:
        raise Skip(f"no channel with parts has one of its modalities, {model.modalities}")
    return {label: _checks(model, channel.parts) for label, channel in suited.items()}


def _checks(model: ChannelModel, parts: Any) -> Checks:
    if isinstance(parts, PetParts):
        check_models([model], parts.prompts, has_mu_map=parts.mu_map is not None)

    def make() -> Channel:
        return built_by([model], corrected_by([model], parts))

    made = cache(make)
    x = cache(lambda: rough_images(Study({"image": made()}))["image"])

    def check_inputs() -> None:
        before = copies(arrays := _arrays(parts))
        made()
        for name in (name for name in arrays if not np.array_equal(arrays[name], before[name])):
            raise Fault(f"it changed the part '{name}' in place. Use parts.replace, with a copy")

    def check_subsets() -> None:
        if (channel := made()).operator.views == 1 or channel.modality == "mr":
            raise Skip("its operator does not split, so PET would converge slowly")
        if distance(sum(p.gradient(x()) for p in channel.split(2)), channel.gradient(x())) > 1e-3:
            raise Fault("the gradients of its subsets do not add up to that of the whole")

    def check_gradient() -> None:
        calculus.check_gradient("the misfit's gradient", made().misfit, made().gradient(x()), x())

    def check_descent() -> None:
        before, after = (made().misfit(each) for each in (x(), made().step(x(), None, 3)))
        if not after < before:
            raise Fault(f"three steps took its misfit from {before:.5g} to {after:.5g}")

    repeated = partial(check_repeatable, "the model", lambda _: make().gradient(x()), {})
    yield "it gives a channel, and leaves its parts alone", check_inputs
    yield "it is repeatable", repeated
    yield "its adjoint is exact", lambda: calculus.check_adjoint("its operator", made().operator)
    yield "its subsets make up the whole", check_subsets
    yield "its gradient is the derivative of its misfit", check_gradient
    yield "its steps lower the misfit", check_descent


def _arrays(parts: Any) -> dict[str, Any]:
    held = {n: p.array if isinstance(p, Image | Sinogram) else p for n, p in vars(parts).items()}
    return {name: part for name, part in held.items() if isinstance(part, np.ndarray)}
