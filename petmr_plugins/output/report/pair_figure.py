"""Slices of an MR image, with PET laid over them."""

from collections.abc import Sequence

import numpy as np

from ...maths.image import Image
from .figures import lay_over, panels, png_of, show
from .shading import white_level
from .views import views_of

_SHOWN = 4


def pair_figure(pet: Image, mr: Image, slices: Sequence[int]) -> bytes:
    """A few of `slices`, evenly spread: MR alone above, and with PET below."""
    count = min(_SHOWN, len(slices))
    chosen = [slices[len(slices) * (2 * n + 1) // (2 * count)] for n in range(count)]
    planes = [mr.grid.slice(z) for z in chosen]
    views = [views_of(plane, plane.corners_mm, np.zeros(3))[0] for plane in planes]
    figure, axes = panels(2, views)
    white = white_level(mr)
    for above, below, view, z in zip(*axes, views, chosen, strict=True):
        for ax, title in ((above, f"MR, slice {z}"), (below, "with PET")):
            show(ax, view, mr, "mr", white)
            ax.set_title(title, color="white", y=1, fontsize=10)
        lay_over(below, view, pet)
    return png_of(figure)
