"""A head made of formulas: skull, a folded cortex, deep nuclei, ventricles and two lesions."""

from enum import IntEnum

import numpy as np

from ...base.arrays import Array
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.resampling import resample


class Tissue(IntEnum):
    """The labels of a simulated study's ``truth/tissues.nii.gz``."""

    AIR = 0
    FLUID = 1
    GREY = 2
    WHITE = 3
    SCALP = 4
    SKULL = 5
    PET_LESION = 6
    T1_LESION = 7
    T2_LESION = 8
    MR_LESION = 9
    BODY = 10


VALUES = {  # for each tissue of the phantom in turn
    "pet": (0, 0, 4, 1, 0.6, 0.1, 6, 1),
    "t1": (0, 0.2, 0.6, 0.85, 0.7, 0.1, 0.85, 1.5),
    "t2": (0, 1.0, 0.55, 0.38, 0.35, 0.05, 0.38, 0.38),
    "mu": (0, 0.096, 0.096, 0.096, 0.096, 0.14, 0.096, 0.096),
}
LESION_OF = {name: Tissue[f"{name.upper()}_LESION"] for name in ("pet", "t1", "t2", "mr")}
LESIONS_MM = {Tissue.PET_LESION: (22, 34, 0), Tissue.T1_LESION: (-22, -36, 0)}

_SEMI_AXES_MM = (72, 90, 60)
_LESION_RADIUS_MM = 6.5
_FOLD_WAVELENGTH_MM = 30


def tissue_map(*, lesions: bool = True) -> Image:
    """A `Tissue` for each voxel of a slab through the head, finer than any reconstruction."""
    grid = Grid.centred((56, 124, 100), 1.5)
    indices = np.ogrid[tuple(slice(size) for size in grid.shape)]
    z, y, x = (1.5 * (i - i.size // 2).astype(np.float32) for i in indices)

    def radius(centre: tuple[float, ...], semi_axes: tuple[float, ...], side: Array = x) -> Array:
        terms = zip((side, y, z), centre, semi_axes, strict=True)
        return np.sqrt(sum(((position - at) / size) ** 2 for position, at, size in terms))

    head = radius((0, 0, 0), _SEMI_AXES_MM)
    # Sulci follow the zero crossings of a sum of waves of one wavelength, which form a maze.
    rng = np.random.default_rng(7)
    waves = rng.standard_normal((24, 3)) * (1, 1, 0.6)
    waves *= 2 * np.pi / _FOLD_WAVELENGTH_MM / np.linalg.norm(waves, axis=1, keepdims=True)
    maze = sum(
        np.cos(kx * x + ky * y + kz * z + np.float32(rng.uniform(0, 2 * np.pi)))
        for kx, ky, kz in waves.astype(np.float32)
    )
    from_sulcus = np.abs(maze) / 3.5 + (0.66 - head).clip(0) * 14

    tissues = np.zeros(grid.shape, np.float32)
    brain = head < 0.84
    for where, tissue in (
        (head < 1, Tissue.SCALP),
        (head < 0.94, Tissue.SKULL),
        (head < 0.87, Tissue.FLUID),
        (brain, Tissue.GREY),
        ((head < 0.79) & (from_sulcus > 0.75) & ((abs(x) > 4.5) | (head < 0.4)), Tissue.WHITE),
        (brain & (from_sulcus < 0.16), Tissue.FLUID),
        (brain & (abs(x) < 1) & (head > 0.43), Tissue.FLUID),
        (radius((24, -6, 0), (5.5, 14, 10), abs(x)) < 1, Tissue.GREY),
        (radius((10, 12, -2), (8, 11, 9), abs(x)) < 1, Tissue.GREY),
        (radius((3, -14, 3), (4.5, 14, 12), abs(x) + (y + 4) / 3) < 1, Tissue.FLUID),
        *(
            (radius(at, (_LESION_RADIUS_MM,) * 3) < 1, lesion)
            for lesion, at in LESIONS_MM.items()
            if lesions
        ),
    ):
        tissues[where] = tissue
    return Image(tissues, grid)


def picture(tissues: Image, contrast: str, grid: Grid) -> Image:
    """The true image of one of `VALUES`, on `grid`."""
    values = np.array(VALUES[contrast], np.float32)[tissues.array.astype(np.intp)]
    return resample(Image(values, tissues.grid), grid)
