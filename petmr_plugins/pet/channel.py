"""The PET model: counts = norm × attenuation × line integral of the blurred image + background."""

from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..channel import Channel
from ..fidelity.poisson import Poisson
from ..grid import Grid
from ..image import Image
from ..operators.base import Diagonal, LinearOperator
from ..operators.blur import GaussianBlur
from ..plugins.lookup import get_backend
from ..resampling import resample
from .checks import check_pet_inputs, note_mu_map, note_truncation
from .geometry import SinogramGeometry
from .sinogram import Sinogram

_MM_PER_CM = 10


@runtime_checkable
class PetBackend(Protocol):
    def projector(self, geometry: SinogramGeometry, grid: Grid) -> LinearOperator:
        """Line integrals in millimetres, from an image on `grid` to ``geometry.shape``."""


def pet_projector(
    geometry: SinogramGeometry, grid: Grid, backend: str = "native"
) -> LinearOperator:
    """Line integrals in millimetres, from an image on `grid` to a sinogram (view, bin, plane)."""
    engine: PetBackend = get_backend(backend, PetBackend, "PET")
    return engine.projector(geometry, grid)


def pet_channel(
    data: Sinogram,
    *,
    norm: Sinogram | None = None,
    mu_map: Image | None = None,
    background: Sinogram | None = None,
    psf_fwhm_mm: ArrayLike = 0.0,
    grid: Grid | None = None,
    backend: str = "native",
) -> Channel:
    """A PET channel from measured prompts and whichever corrections there are.

    `norm` is a detection efficiency, `mu_map` is in 1/cm on any grid, and `background` is in
    counts. The image covers the cylinder that all views see, on ``data.geometry.grid()`` unless
    `grid` is given.
    """
    check_pet_inputs(data, norm=norm, mu_map=mu_map, background=background)
    geometry = data.geometry
    grid = grid or geometry.grid()
    note_truncation(data, background, grid)
    operator = pet_projector(geometry, grid, backend)
    if np.any(psf_fwhm_mm):
        operator = operator @ GaussianBlur(grid, psf_fwhm_mm)
    operator = operator @ Diagonal(_field_of_view(geometry, grid))
    # Attenuation, and usually the norm, are the same for all time-of-flight bins.
    lines = (*geometry.shape[:3], *(-1,) * (geometry.tof_bins > 1))
    factors = None if norm is None else norm.array.reshape(lines)
    if mu_map is not None:
        note_mu_map(mu_map, geometry.grid())
        survival = _survival(mu_map, replace(geometry, tof_bins=1), grid, backend).reshape(lines)
        factors = survival if factors is None else survival * factors
    if factors is not None:
        operator = Diagonal(np.broadcast_to(factors, geometry.shape)) @ operator

    parts = {
        "norm": norm is not None,
        "attenuation": mu_map is not None,
        "background": background is not None,
        "PSF": bool(np.any(psf_fwhm_mm)),
    }
    description = f"{geometry}; {data.array.sum(dtype=np.float64):,.0f} counts."
    for heading, wanted in (("Modelled", True), ("Not modelled", False)):
        if names := [name for name, present in parts.items() if present == wanted]:
            description += f" {heading}: {', '.join(names)}."
    noise = Poisson(0.0 if background is None else background.array)
    return Channel(grid, operator, data.array, noise, "counts/mm", description)


def _field_of_view(geometry: SinogramGeometry, grid: Grid) -> Array:
    first, size = geometry.gantry_axes(grid)
    y, x = (first[axis] + size[axis] * np.arange(grid.shape[axis]) for axis in (1, 2))
    inside = np.hypot(y[:, None], x) <= geometry.field_radius_mm
    return np.broadcast_to(inside.astype(np.float32), grid.shape)


def _survival(mu_map: Image, geometry: SinogramGeometry, grid: Grid, backend: str) -> Array:
    """The fraction of pairs that escape, for each bin. The μ-map may be wider than the image."""
    if not mu_map.grid.matches(grid):
        usual = geometry.grid()
        reach_mm = np.abs(mu_map.grid.corners_mm - geometry.offset_mm).max(axis=0)[1::-1]
        reach_mm = np.minimum(
            reach_mm + mu_map.grid.voxel_size_mm.max(), geometry.scanner.radius_mm
        )
        across = 2 * np.ceil(reach_mm / usual.voxel_size_mm[1:]).astype(int) + 1
        grid = geometry.grid((usual.shape[0], *across))
    path = pet_projector(geometry, grid, backend)(resample(mu_map, grid).array)
    path /= -_MM_PER_CM
    return np.exp(path, out=path)
