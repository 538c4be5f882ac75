"""Simulated PET and MR acquisitions of known images."""

from dataclasses import replace

import numpy as np

from ...acquisition.mr.encoding import mr_encoding
from ...acquisition.pet.channel import pet_channel
from ...base.arrays import Array
from ...base.errors import InputError
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.geometry import SinogramGeometry
from ...model.data.kspace import KSpace
from ...model.data.sinogram import Sinogram
from .timing import timing_bin_mm

PHASE_SLOPE = (0.004, -0.006, 0.003)
"""The MR image's phase, in radians per millimetre."""

_SCATTER_WIDTH_MM = 40
NOISE_SAMPLES = 4096


def acquire_pet(
    activity: Image,
    mu_map: Image,
    geometry: SinogramGeometry,
    *,
    counts: float,
    psf_fwhm_mm: float,
    rng: np.random.Generator,
    scatter: float = 0.3,
    randoms: float = 0.1,
) -> tuple[Sinogram, Sinogram, Image]:
    """The prompts, their expected background, and the activity in the reconstruction's unit."""
    layout = Sinogram(np.ones(geometry.shape, np.float32), geometry)
    model = pet_channel(layout, mu_map=mu_map, psf_fwhm_mm=psf_fwhm_mm, grid=activity.grid)
    trues = model.operator(activity.array)
    if not trues.any():
        raise InputError(
            "there is no activity in the field of view. Check the image and height_mm."
        )
    halo = _scattered(trues, geometry)
    # Randoms are two unrelated photons, so they favour no timing bin.
    background = counts * (scatter * halo / halo.sum() + randoms / trues.size)
    scale = counts * (1 - scatter - randoms) / trues.sum(dtype=np.float64)
    prompts = rng.poisson(scale * trues + background)
    truth = replace(activity, array=activity.array * scale, unit=model.unit)
    return Sinogram(prompts, geometry), Sinogram(background, geometry), truth


def _scattered(trues: Array, geometry: SinogramGeometry) -> Array:
    """A scattered pair seems to start elsewhere: beside its line, and as far off along it."""
    from scipy.ndimage import gaussian_filter1d

    halo = gaussian_filter1d(trues, _SCATTER_WIDTH_MM / geometry.scanner.bin_size_mm, axis=1)
    if geometry.tof_bins > 1:
        halo = gaussian_filter1d(halo, _SCATTER_WIDTH_MM / timing_bin_mm(geometry), axis=3)
    return np.asarray(halo)


def acquire_mr(
    image: Image,
    trajectory: Array,
    *,
    coils: int,
    snr: float,
    rng: np.random.Generator,
    grid: Grid | None = None,
    phase: Array | float = 0.0,
) -> KSpace:
    """K-space with correlated noise and a noise scan. Fully sampled, bright tissue has `snr`.

    `trajectory` is for `grid`: by default the image's, or else a coarser one of the same extent.
    `phase` is added to a gentle slope.
    """
    grid = grid or image.grid
    coarseness = np.array(image.grid.shape) / grid.shape
    x, y, z = _coordinates(image.grid)
    drift = np.exp(1j * (x * PHASE_SLOPE[0] + y * PHASE_SLOPE[1] + z * PHASE_SLOPE[2] + phase))
    encoding = mr_encoding(trajectory / coarseness, coil_maps(image.grid, coils))
    samples = encoding(image.array * drift) / np.sqrt(coarseness.prod())
    leak = np.eye(coils) + 0.3 / np.sqrt(coils) * complex_noise(rng, (coils, coils))
    leak *= image.intensity / snr * np.sqrt(coils) / np.linalg.norm(leak)
    noisy = samples + np.tensordot(leak, complex_noise(rng, samples.shape), 1)
    scan = leak @ complex_noise(rng, (coils, NOISE_SAMPLES))
    return KSpace(noisy, trajectory, grid, scan, "HFS")


def coil_maps(grid: Grid, coils: int) -> Array:
    """(coil, z, y, x): loops in a ring around the head, with unit root sum of squares."""
    x, y, z = _coordinates(grid)
    maps = np.empty((coils, *grid.shape), np.complex64)
    for coil, angle in enumerate(np.linspace(0, 2 * np.pi, coils, endpoint=False)):
        across = x + 1j * y - 170 * np.exp(1j * angle)
        distance_squared = np.abs(across) ** 2 + (z - 30 * (-1) ** coil) ** 2
        maps[coil] = np.exp(-1j * np.angle(across)) / (1 + distance_squared / 100**2) ** 1.5
    return maps / np.linalg.norm(maps, axis=0)


def _coordinates(grid: Grid) -> list[Array]:
    """Left, posterior and superior, each only as large as the axes along which it varies."""
    indices = np.ogrid[tuple(map(slice, grid.shape))]
    return [
        np.asarray(
            row[3] + sum(step * index for step, index in zip(row, indices, strict=False) if step),
            np.float32,
        )
        for row in grid.affine[:3]
    ]


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / np.sqrt(2)
