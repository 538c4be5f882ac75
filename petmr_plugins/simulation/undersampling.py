"""Radial k-space of a finished MR image, with the paired PET image as its guide."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, located
from ..formats import Content
from ..image import Image
from ..mr.encoding import mr_encoding
from ..mr.kspace import KSpace
from ..pairing import MR_FILE, PET_FILE
from . import acquisition
from .anatomy import whole_image
from .settings import Undersampling


def undersampled(settings: Undersampling) -> tuple[dict[str, Any], dict[str, Content]]:
    """The study's tables and files. The data is the transform of the truth itself, on its grid."""
    paths = [settings.pair / name for name in (PET_FILE, MR_FILE)]
    with located(settings.pair):
        if not all(path.is_file() for path in paths):
            raise InputError(f"lacks {PET_FILE} or {MR_FILE}. Make the folder with petmr pair.")
        pet, mr = map(whole_image, paths)
        if not pet.grid.matches(mr.grid):
            raise InputError("its two images differ in their grids. Run petmr pair again.")
        if settings.slice is not None:
            pet, mr = (_slice(image, settings.slice) for image in (pet, mr))
    trajectory = acquisition.RADIAL[settings.sampling](mr.grid.shape, settings.spokes)
    samples, noise = mr_encoding(trajectory, np.ones((1, *mr.grid.shape)))(mr.array), None
    if settings.snr:
        rng, level = np.random.default_rng(settings.seed), mr.intensity / settings.snr
        samples = samples + level * acquisition.complex_noise(rng, samples.shape)
        noise = level * acquisition.complex_noise(rng, (1, acquisition.NOISE_SAMPLES))
    tables = {
        "channels": {"mr": {"modality": "mr", "data": "mr.h5"}},
        "guides": {"pet": {"image": "guide.nii.gz"}},
    }
    return tables, {
        "mr.h5": KSpace(samples, trajectory, mr.grid, noise, "HFS"),
        "guide.nii.gz": pet,
        "truth/mr.nii.gz": replace(mr, unit="a.u."),
    }


def _slice(image: Image, z: int) -> Image:
    depth = image.grid.shape[0]
    if z >= depth or not image.array[z].any():
        raise InputError(
            f"slice {z} does not show both images. Choose one of 0 to {depth - 1} that pairs.csv "
            "does not mark as absent."
        )
    return Image(image.array[z : z + 1], image.grid.slice(z))
