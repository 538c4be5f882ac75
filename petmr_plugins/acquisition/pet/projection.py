"""Line integrals, by any backend."""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.limits import check_size
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.operators.base import LinearOperator
from ...model.data.geometry import SinogramGeometry
from ...plugins.backends import PetBackend, get_backend

_MM_PER_CM = 10


def pet_projector(
    geometry: SinogramGeometry, grid: Grid, backend: str = "native"
) -> LinearOperator:
    """Line integrals in millimetres, from an image on `grid` to a sinogram (view, bin, plane)."""
    check_size("the sinogram", geometry.shape)
    engine: PetBackend = get_backend(backend, PetBackend)
    return engine.projector(geometry, grid)


def survival_through(mu_map: Image, geometry: SinogramGeometry, backend: str) -> Array:
    """The fraction of pairs that escape, for each line (view, bin, plane)."""
    projector = pet_projector(replace(geometry, tof_bins=1), mu_map.grid, backend)
    path = projector.restricted(mu_map.array != 0)(mu_map.array)
    path /= -_MM_PER_CM
    return np.exp(path, out=path)
