"""STIR's field of view."""

import numpy as np

import petmr_plugins as petmr


class StirCylinder(petmr.ChannelModel):
    """The image is zero outside the cylinder that fits inside its grid, as in STIR, in place of
    the one that every view sees. It never reaches beyond the scanner's bore."""

    modalities = ("pet",)
    thread_safe = True

    def correct(self, parts: petmr.PetParts) -> petmr.PetParts:
        geometry, (_, height, width) = parts.prompts.geometry, parts.grid.shape
        first, size = geometry.gantry_axes(parts.grid)
        y, x = np.indices((height, width))
        in_grid = (y - height // 2) ** 2 + (x - width // 2) ** 2 < ((width - 1) // 2) ** 2
        off_axis_mm = np.hypot(first[1] + size[1] * y, first[2] + size[2] * x)
        return parts.replace(mask=in_grid & (off_axis_mm < geometry.scanner.inner_radius_mm))
