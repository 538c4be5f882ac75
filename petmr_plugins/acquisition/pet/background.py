"""The counts that do not come from the image: randoms and scatter."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import warn
from ...base.threads import serial_algebra
from ...maths.image import Image
from ...model.data.sinogram import Sinogram
from ...plugins.backends import ScatterBackend, get_backend
from .randoms import smooth_randoms


class Background(NamedTuple):
    """None stands for what is not known."""

    total: Array | None
    scatter: Array | None
    notes: dict[str, str | None]
    """How the randoms and the scatter were found."""


def estimate_background(
    data: Sinogram,
    norm: Sinogram | None,
    mu_map: Image | None,
    survival: Array | None,
    *,
    background: Sinogram | None,
    randoms: Sinogram | None,
    scatter: Sinogram | str | None,
) -> Background:
    prompts = data.array.sum(dtype=np.float64)

    def note(source: str, part: Array) -> str:
        return f"{source}; {part.sum(dtype=np.float64) / prompts:.1%} of the prompts"

    if background is not None:
        how = note("in the given background, which is the two together", background.array)
        return Background(background.array, None, {"randoms": how, "scatter": how})
    notes: dict[str, str | None] = {"randoms": None, "scatter": None}
    total = spare = None
    if randoms is not None:
        total, notes["randoms"] = randoms.array, note("given", randoms.array)
    elif data.delayeds is not None:
        total = smooth_randoms(Sinogram(data.delayeds, data.geometry)).array
        notes["randoms"] = note("smoothed from the delayeds", total)
        spare = None if np.may_share_memory(total, data.delayeds) else total
    if scatter is None:
        return Background(total, None, notes)
    if isinstance(scatter, str):
        assert mu_map is not None and survival is not None  # noqa: PT018  (checked on input)
        engine: ScatterBackend = get_backend(scatter, ScatterBackend)
        efficiency = np.ones_like(survival) if norm is None else norm.array
        if total is None:
            warn("scatter is fitted to the tails with no randoms known, so it takes those in too.")
            total = np.zeros_like(survival)
        with serial_algebra():
            scattered = engine.scatter(data, total, efficiency, survival, mu_map)
        notes["scatter"] = note(f"estimated by backend '{scatter}'", scattered)
    else:
        scattered, notes["scatter"] = scatter.array, note("given", scatter.array)
    total = scattered if total is None else np.add(total, scattered, out=spare)
    return Background(total, scattered, notes)
