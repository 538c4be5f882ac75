"""μ-maps on any grids and in any unit, as one image along the gantry."""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Literal, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import warn
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.resampling import resample
from ...model.data.geometry import SinogramGeometry

MuUnit: TypeAlias = Literal["1/cm", "1/mm", "1e-4/cm", "HU"]

_PER_CM = {"1/mm": 10.0, "1e-4/cm": 1e-4}


def in_per_cm(mu_map: Image) -> Image:
    """`mu_map` converted from its own unit. One that is not known is taken for 1/cm."""
    if mu_map.unit == "HU":
        warn("a CT image serves as μ-map: it is converted to 511 keV as if taken at 120 kVp.")
        # The two lines of Carney et al., Med. Phys. 33, 976 (2006), which meet at 47 HU.
        above_air = (mu_map.array + 1000).clip(0)
        array = np.minimum(9.6e-5 * above_air, 5.1e-5 * above_air + 0.0471)
    elif mu_map.unit in _PER_CM:
        array = mu_map.array * _PER_CM[mu_map.unit]
    else:
        return mu_map
    return Image(array, mu_map.grid, "1/cm")


def summed(mu_maps: Sequence[Image], geometry: SinogramGeometry, grid: Grid) -> Image:
    """The sum along the gantry's axes: on `grid` if all lie on it, or else on one that holds all.

    A μ-map may be wider than the PET image, and still attenuates.
    """
    if not all(mu_map.grid.matches(grid) for mu_map in mu_maps):
        usual = geometry.grid()
        reach_mm = np.max(
            [
                np.abs(each.grid.corners_mm - geometry.offset_mm).max(axis=0)[1::-1]
                + each.grid.voxel_size_mm.max()
                for each in mu_maps
            ],
            axis=0,
        ).clip(max=geometry.scanner.radius_mm)
        across = 2 * np.ceil(reach_mm / usual.voxel_size_mm[1:]).astype(int) + 1
        grid = geometry.grid((usual.shape[0], *across))
    total = Image(np.sum([_voxel_means(each, grid) for each in mu_maps], axis=0), grid, "1/cm")
    total.array.flags.writeable = False  # the attenuation would not follow a change in place
    return total


def _voxel_means(mu_map: Image, grid: Grid) -> Array:
    """Several samples a voxel where the map is finer, or a coil's thin shell could slip between."""
    steps = np.linalg.norm(np.linalg.solve(mu_map.grid.affine, grid.affine)[:3, :3], axis=0)
    places = list(product(*((-0.25, 0.25) if step > 1.4 else (0,) for step in steps)))
    shifted = (grid.shifted(grid.affine[:3, :3] @ place) for place in places)
    return reduce(np.add, (resample(mu_map, each).array for each in shifted)) / len(places)
