"""The PET model: counts = norm × attenuation × line integral of the blurred image + background."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..channel import Channel
from ..errors import warn
from ..fidelity.poisson import Poisson
from ..grid import Grid
from ..image import Image
from ..operators.base import Diagonal, LinearOperator
from ..operators.blur import GaussianBlur, WeightedBlur
from ..plugins.lookup import get_backend
from .attenuation import in_per_cm, summed
from .background import estimate_background
from .checks import (
    check_in_view,
    check_mu_map,
    check_pet_inputs,
    check_scatter_estimate,
    note_mu_map,
    note_truncation,
)
from .geometry import SinogramGeometry
from .scan import DecayReference, quantification
from .sinogram import Sinogram

_MM_PER_CM = 10


@runtime_checkable
class PetBackend(Protocol):
    """A backend that has a PET projector."""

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
    mu_map: Image | Sequence[Image] | None = None,
    background: Sinogram | None = None,
    randoms: Sinogram | None = None,
    scatter: Sinogram | str | None = None,
    psf_fwhm_mm: ArrayLike = 0.0,
    decay_to: DecayReference | None = None,
    calibration_factor: float | None = None,
    grid: Grid | None = None,
    backend: str = "native",
) -> Channel:
    """A PET channel from measured prompts and whichever corrections there are.

    `norm` is a detection efficiency. `mu_map` is in 1/cm on any grid; several are summed, with
    the patient's first. `background` is the expected counts of `randoms` and `scatter` together.
    Without it, the randoms come from ``data.delayeds``, and `scatter` may name a backend that
    estimates it.

    The image is in counts/mm; in counts/mm/s if ``data.scan`` has the duration; and in Bq/mL with
    a `calibration_factor`. It covers the cylinder that all views see, on ``data.geometry.grid()``
    unless `grid` is given.
    """
    given = [mu_map] if isinstance(mu_map, Image) else mu_map or []
    mu_maps = [in_per_cm(each) for each in given]
    check_pet_inputs(data, norm=norm, background=background, randoms=randoms, scatter=scatter)
    for each in mu_maps:
        check_mu_map(each, "mu_map")
        check_in_view(each, data.geometry, "mu_map")
    if isinstance(scatter, str):
        check_scatter_estimate(data, scatter, has_mu_map=bool(mu_maps))
    scale, unit, quantified, timing = quantification(data.scan, decay_to, calibration_factor)
    geometry = data.geometry
    grid = grid or geometry.grid()
    in_view = _field_of_view(geometry, grid, scale)
    operator: LinearOperator = (
        WeightedBlur(GaussianBlur(grid, psf_fwhm_mm), in_view)
        if np.any(psf_fwhm_mm)
        else Diagonal(np.broadcast_to(in_view, grid.shape))
    )
    reached = operator(np.ones(grid.shape, np.float32)) != 0
    operator = pet_projector(geometry, grid, backend).restricted(reached) @ operator

    attenuation = survival = None
    if mu_maps:
        note_mu_map(mu_maps[0], geometry.grid())
        attenuation = summed(mu_maps, geometry, grid)
        survival = _survival(attenuation, replace(geometry, tof_bins=1), backend)
    expected, estimated = estimate_background(
        data, norm, attenuation, survival, background=background, randoms=randoms, scatter=scatter
    )
    note_truncation(data, expected, grid)
    # Attenuation, and usually the norm, are the same for all time-of-flight bins.
    lines = (*geometry.shape[:3], *(-1,) * (geometry.tof_bins > 1))
    factors = None if norm is None else norm.array.reshape(lines)
    if survival is not None:
        factors = survival.reshape(lines) * (1 if factors is None else factors)
    if factors is not None:
        operator = Diagonal(np.broadcast_to(factors, geometry.shape)) @ operator

    widths = " × ".join(dict.fromkeys(f"{width:g}" for width in np.ravel(psf_fwhm_mm)))
    sources = "one μ-map" if len(mu_maps) == 1 else f"the sum of {len(mu_maps)} μ-maps"
    corrections = {
        "norm": None if norm is None else "given",
        "attenuation": sources if mu_maps else None,
        **estimated,
        "PSF": f"Gaussian, {widths} mm" if np.any(psf_fwhm_mm) else None,
        "dead time": None,
        **quantified,
    }
    missing = [
        name for name in ("norm", "attenuation", "randoms", "scatter") if not corrections[name]
    ]
    if calibration_factor and missing:
        warn(f"the image is labelled Bq/mL, but is not corrected for: {', '.join(missing)}.")
    noise = Poisson(0.0 if expected is None else expected)
    description = _description(data, corrections)
    return Channel(
        grid, operator, data.array, noise, unit, description, corrections=corrections, timing=timing
    )


def _description(data: Sinogram, corrections: dict[str, str | None]) -> str:
    description = f"{data.geometry}; {data.array.sum(dtype=np.float64):,.0f} counts."
    for heading, wanted in (("Modelled", True), ("Not modelled", False)):
        if names := [name for name, how in corrections.items() if bool(how) == wanted]:
            description += f" {heading}: {', '.join(names)}."
    return description


def _field_of_view(geometry: SinogramGeometry, grid: Grid, value: float) -> Array:
    first, size = geometry.gantry_axes(grid)
    y, x = (first[axis] + size[axis] * np.arange(grid.shape[axis]) for axis in (1, 2))
    inside = np.hypot(y[:, None], x) <= geometry.field_radius_mm
    return inside * np.float32(value)


def _survival(mu_map: Image, geometry: SinogramGeometry, backend: str) -> Array:
    """The fraction of pairs that escape, for each bin."""
    path = pet_projector(geometry, mu_map.grid, backend).restricted(mu_map.array != 0)(mu_map.array)
    path /= -_MM_PER_CM
    return np.exp(path, out=path)
