"""Radial k-space of a finished MR image, with the paired PET image as its guide."""

from dataclasses import replace

import numpy as np

from ...acquisition.mr.encoding import mr_encoding
from ...base.errors import InputError, located
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.kspace import KSpace
from . import acquisition, trajectories
from .inputs import whole_image
from .layout import Layout
from .settings import PAIR_FILES, Undersampling


def undersampled(settings: Undersampling) -> Layout:
    """The data is the transform of the truth itself, on its grid."""
    with located(settings.pair):
        if not all(path.is_file() for path in settings.files):
            raise InputError(f"lacks {' or '.join(PAIR_FILES)}. Make the folder with petmr pair.")
        pet, mr = map(whole_image, settings.files)
        if not pet.grid.matches(mr.grid):
            raise InputError("its two images differ in their grids. Run petmr pair again.")
        if settings.slice is not None:
            pet, mr = (_slice(image, settings.slice) for image in (pet, mr))
        elif not np.allclose(mr.grid.directions @ mr.grid.directions.T, np.eye(3), atol=1e-3):
            raise InputError("its slices are sheared, which k-space cannot be. Give one slice.")
    # The zeros of slices that PET does not reach would pass for an edge.
    first, *_, last = np.flatnonzero(pet.array.any(axis=(1, 2))).repeat(2).tolist()
    reached = pet.array[first : last + 1]
    pet = Image(reached, Grid(reached.shape, pet.grid.slice(first).affine))
    trajectory = trajectories.RADIAL[settings.sampling](mr.grid.shape, settings.spokes)
    samples, noise = mr_encoding(trajectory, np.ones((1, *mr.grid.shape)))(mr.array), None
    if settings.snr:
        rng, level = np.random.default_rng(settings.seed), mr.intensity / settings.snr
        samples = samples + level * acquisition.complex_noise(rng, samples.shape)
        noise = level * acquisition.complex_noise(rng, (1, acquisition.NOISE_SAMPLES))
    layout, kspace = Layout(), KSpace(samples, trajectory, mr.grid, noise, "HFS")
    layout.add_mr("mr", kspace, replace(mr, unit="a.u."))
    layout.tables["channels"]["mr"]["widen"] = False  # it may fill its field, but never exceeds it
    layout.tables["guides"], layout.files["guide.nii.gz"] = {"pet": {"image": "guide.nii.gz"}}, pet
    return layout


def _slice(image: Image, z: int) -> Image:
    depth = image.grid.shape[0]
    if z >= depth or not image.array[z].any():
        raise InputError(
            f"slice {z} does not show both images. Choose one of 0 to {depth - 1} that pairs.csv "
            "does not mark as absent."
        )
    affine, normal = image.grid.slice(z).affine.copy(), np.cross(*image.grid.directions[1:])
    affine[:3, 0] = normal * (normal @ affine[:3, 0])  # one slice needs no shear
    return Image(image.array[z : z + 1], Grid((1, *image.grid.shape[1:]), affine))
