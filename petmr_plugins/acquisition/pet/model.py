"""The PET model: counts = norm × attenuation × line integral of the blurred image + background."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...maths.grid import Grid, cropped
from ...maths.image import Image
from ...maths.operators.base import Diagonal, LinearOperator
from ...maths.operators.blur import GaussianBlur, WeightedBlur
from ...maths.operators.padding import Padded
from ...model.data.geometry import SinogramGeometry
from ...plugins.backends import PetBackend, get_backend

_MM_PER_CM = 10


def pet_projector(
    geometry: SinogramGeometry, grid: Grid, backend: str = "native"
) -> LinearOperator:
    """Line integrals in millimetres, from an image on `grid` to a sinogram (view, bin, plane)."""
    engine: PetBackend = get_backend(backend, PetBackend)
    return engine.projector(geometry, grid)


def model(
    geometry: SinogramGeometry,
    grid: Grid,
    weights: Array,
    psf_fwhm_mm: ArrayLike,
    factors: Sequence[Array],
    backend: str,
) -> LinearOperator:
    """`weights` (y, x) multiply the image, and each of `factors` the sinogram."""
    operator: LinearOperator = (
        WeightedBlur(GaussianBlur(grid, psf_fwhm_mm), weights)
        if np.any(psf_fwhm_mm)
        else Diagonal(np.broadcast_to(weights, grid.shape))
    )
    reached = operator(np.ones(grid.shape, np.float32)) != 0
    operator = pet_projector(geometry, grid, backend).restricted(reached) @ operator
    if not factors:
        return operator
    # Attenuation, and usually the norm, are the same for all time-of-flight bins.
    lines = (*geometry.shape[:3], *(-1,) * (geometry.tof_bins > 1))
    product = reduce(np.multiply, (each.reshape(lines) for each in factors))
    return Diagonal(np.broadcast_to(product, geometry.shape)) @ operator


def model_within(
    geometry: SinogramGeometry,
    grid: Grid,
    weights: Array,
    psf_fwhm_mm: ArrayLike,
    factors: Sequence[Array],
    backend: str,
) -> LinearOperator:
    """`model`, made of only the voxels and bins that non-zero `weights` can reach."""
    plane = grid.slice(0)
    columns = np.argwhere(GaussianBlur(plane, psf_fwhm_mm)((weights != 0)[None])[0] != 0)
    first, size = geometry.gantry_axes(grid)
    reach_mm = np.hypot(*(first[1:] + size[1:] * columns).T).max() + size[1:].max()
    reached = np.flatnonzero(np.abs(geometry.bin_offsets_mm) <= reach_mm)
    across = tuple(map(slice, columns.min(axis=0), columns.max(axis=0) + 1))
    voxels, bins = (
        (slice(0, grid.shape[0]), *across),
        (slice(None), slice(reached[0], reached[-1] + 1)),
    )
    narrow, parts = replace(geometry, bins=len(reached)), [each[bins] for each in factors]
    inner = model(narrow, cropped(grid, voxels), weights[across], psf_fwhm_mm, parts, backend)
    return Padded(inner, voxels, grid.shape, bins, geometry.shape)


def field_of_view(geometry: SinogramGeometry, grid: Grid) -> Array:
    """(y, x): the columns that all views see."""
    first, size = geometry.gantry_axes(grid)
    y, x = (first[axis] + size[axis] * np.arange(grid.shape[axis]) for axis in (1, 2))
    return np.hypot(y[:, None], x) <= geometry.field_radius_mm


def survival_through(mu_map: Image, geometry: SinogramGeometry, backend: str) -> Array:
    """The fraction of pairs that escape, for each bin."""
    path = pet_projector(geometry, mu_map.grid, backend).restricted(mu_map.array != 0)(mu_map.array)
    path /= -_MM_PER_CM
    return np.exp(path, out=path)
