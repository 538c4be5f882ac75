"""Slices of an MR image, with PET laid over them."""

from collections.abc import Sequence

import numpy as np

from ...maths.image import Image
from .figures import panels, png_of, show
from .shading import colour_map, white_level
from .views import views_of

_SHOWN = 4


def pair_figure(pet: Image, mr: Image, slices: Sequence[int]) -> bytes:
    """A few of `slices`, evenly spread: MR alone above, and with PET below."""
    count = min(_SHOWN, len(slices))
    chosen = [slices[len(slices) * (2 * n + 1) // (2 * count)] for n in range(count)]
    planes = [mr.grid.slice(z) for z in chosen]
    views = [views_of(plane, plane.corners_mm)[0] for plane in planes]
    figure, axes = panels(2, views)
    white, pet_white = white_level(mr), white_level(pet)
    for above, below, view, z in zip(*axes, views, chosen, strict=True):
        show(above, view, mr, "mr", white, f"MR, slice {z}")
        show(below, view, mr, "mr", white, "with PET")
        uptake = np.nan_to_num(view.of(pet) / pet_white).clip(0, 1)
        below.imshow(uptake, cmap=colour_map("pet"), vmin=0, vmax=1, alpha=0.7 * np.sqrt(uptake))
    return png_of(figure)
