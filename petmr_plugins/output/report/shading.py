"""From values to colours."""

import numpy as np

from ...base.arrays import Array
from ...maths.image import Image


def colour_map(modality: str) -> str:
    return "inferno" if modality == "pet" else "gray"


def palette(modality: str) -> Array:
    """(256, 3): red, green and blue, as bytes."""
    from matplotlib import colormaps

    return colormaps[colour_map(modality)](np.arange(256), bytes=True)[:, :3]


def white_level(image: Image) -> float:
    values = np.abs(image.array)
    return float(1.2 * np.percentile(values[values >= image.intensity / 2], 99.5)) or 1.0
