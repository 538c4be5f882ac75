"""Our estimate of scatter, for a toolkit's containers."""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.threads import serial_algebra
from ...maths.image import Image
from ...model.data.sinogram import Sinogram
from ..modelling import check_models, corrected_by
from ..pet.channel import pet_channel
from ..pet.correction import scatter_model


def scatter_in_gantry(
    prompts: Sinogram, mu_map: Image, efficiencies: Array | None, randoms: Array | None
) -> Array:
    """`mu_map` is placed for the prompts' patient position, and for a gantry at the origin."""
    geometry, models = prompts.geometry, scatter_model("native")
    check_models(models, prompts, has_mu_map=True)
    channel = pet_channel(
        prompts,
        norm=None if efficiencies is None else Sinogram(efficiencies, geometry),
        mu_map=replace(mu_map, grid=mu_map.grid.shifted(geometry.offset_mm)),
        randoms=None if randoms is None else Sinogram(randoms, geometry),
    )
    parts = channel.parts
    if efficiencies is not None and _follow(efficiencies, parts.attenuation):
        raise InputError(
            "the efficiencies fall with the attenuation, so they seem to include it. Give those of "
            "the detectors alone."
        )
    with serial_algebra():
        return corrected_by(models, parts).scatter


def _follow(efficiencies: Array, survival: Array) -> bool:
    """Whether lines through the body are less efficient, by most of what it attenuates."""
    is_deep, is_free = survival < np.sqrt(survival.min()), survival > 0.9
    if survival.min() > 0.5 or not is_free.any():
        return False
    return (
        efficiencies[is_deep].mean()
        < efficiencies[is_free].mean() * survival[is_deep].mean() ** 0.7
    )
