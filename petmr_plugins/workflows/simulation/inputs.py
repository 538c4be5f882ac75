"""Reading the label maps and images that a simulation starts from."""

from pathlib import Path

import numpy as np

from ...base.errors import InputError, located
from ...maths.image import Image
from ...plugins.files import read_image
from .phantom import Tissue

_FREESURFER = {
    Tissue.GREY: (3, 8, 10, 11, 12, 13, 17, 18, 26, 42, 47, 49, 50, 51, 52, 53, 54, 58),
    Tissue.WHITE: (2, 7, 16, 28, 41, 46, 60, 77, 85, *range(251, 256)),
    Tissue.FLUID: (4, 5, 14, 15, 24, 31, 43, 44, 63, 72, 506),
    Tissue.SKULL: (515, 516),
}
_CORTICAL_PARCELS, _LATERAL_VENTRICLES = range(1000, 3000), (4, 43)


def from_labels(path: Path) -> Image:
    """The tissues of a FreeSurfer label map, with the level of the lateral ventricles at z = 0."""
    labels = whole_image(path)
    numbers = np.rint(labels.array.clip(0, _CORTICAL_PARCELS.stop)).astype(np.uint16)
    table = np.full(_CORTICAL_PARCELS.stop + 1, Tissue.SCALP, np.float32)
    table[0], table[_CORTICAL_PARCELS] = Tissue.AIR, Tissue.GREY
    for tissue, members in _FREESURFER.items():
        table[list(members)] = tissue
    tissues = table[numbers]
    is_whole = np.array_equal(labels.array, np.rint(labels.array))
    # An image has whole numbers too, but few neighbours that are equal.
    inside = numbers[..., 1:] > 0
    is_whole &= (
        3 * np.count_nonzero(inside & (numbers[..., 1:] == numbers[..., :-1])) > inside.sum()
    )
    if not (is_whole and (tissues == Tissue.GREY).any() and (tissues == Tissue.WHITE).any()):
        raise InputError(
            f"{path} is not a label map with FreeSurfer's grey (3, 42) and white matter (2, 41). "
            "Segment it first; or to simulate from images, give pet and mr."
        )
    brain = np.isin(tissues, (Tissue.GREY, Tissue.WHITE))
    centre = labels.grid.positions(np.argwhere(brain).mean(axis=0))
    if (ventricles := np.isin(labels.array, _LATERAL_VENTRICLES)).any():
        centre[2] = labels.grid.positions(np.argwhere(ventricles).mean(axis=0))[2]
    return Image(tissues, labels.grid.shifted(-centre))


def whole_image(path: Path) -> Image:
    content = read_image(path)
    with located(path):
        if not (np.isfinite(content.array).all() and content.array.real.max() > 0):
            raise InputError("is empty, or has NaN or infinite values. Name a whole image.")
    return Image(content.magnitude().array.clip(0), content.grid)
