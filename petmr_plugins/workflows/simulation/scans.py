"""Scanning an anatomy on grids twice as fine as those that it will be reconstructed on.

A model that made the data would fit them too well, and flatter every method.
"""

import math
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.limits import check_size
from ...base.settings import for_channel
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.resampling import resample
from ...model.data.geometry import SinogramGeometry
from ...model.data.kspace import KSpace
from ...plugins.registry import find_scanner
from . import acquisition, trajectories
from .anatomy import Anatomy
from .field import gradient_echo_phase
from .layout import PetData
from .settings import Simulation
from .timing import with_timing

_MARGIN = 1.08
_ECHO_SHIFT = 0.7
"""In steps of k-space."""
_COUNTS_PER_MM, _COUNTS_IN_2D = 2.5e5, 1e6
_CALIBRATION_LINES = {2: 16, 3: 24}
_ACCELERATIONS = {("cartesian", 3): 6, ("cartesian", 2): 3, ("radial", 3): 7, ("radial", 2): 5}


def pet_motion(settings: Simulation) -> Array:
    """Where the patient lay during PET, from where the MR found them."""
    cos, sin = (f(math.radians(settings.turn_degrees)) for f in (math.cos, math.sin))
    return np.array(
        [*np.c_[[(cos, -sin, 0), (sin, cos, 0), (0, 0, 1)], settings.shift_mm], (0, 0, 0, 1)]
    )


def scan_pet(anatomy: Anatomy, settings: Simulation, rng: np.random.Generator) -> PetData:
    mmr, half_width = find_scanner("mMR"), _half_widths(anatomy)
    zoom = (for_channel(settings.voxel_mm, "pet", None) or mmr.bin_size_mm) / mmr.bin_size_mm
    ring_mm, is_flat = mmr.ring_spacing_mm * zoom, settings.dimensions == 2
    scanner = replace(
        mmr,
        name="Simulated scanner",
        aliases=(),
        rings=1 if is_flat else max(3, round(2 * half_width[0] / ring_mm) + 1),
        detectors_per_ring=round(mmr.detectors_per_ring / zoom / 4) * 4,
        ring_spacing_mm=ring_mm,
        bin_size_mm=mmr.bin_size_mm * zoom,
    )
    shift_mm = math.hypot(*settings.shift_mm[:2])
    radius_mm = np.hypot(*anatomy.scanned[:, :2].T).max() * _MARGIN + shift_mm
    angle = math.asin(min(radius_mm / scanner.radius_mm, 0.88))
    bins = 2 * math.ceil(angle * scanner.detectors_per_ring / math.pi) + 1
    geometry = SinogramGeometry.for_scanner(
        replace(scanner, max_bins=bins),
        span=1 if is_flat else 5,
        max_ring_difference=0 if is_flat else 2,
        view_mashing=2,
    )
    if settings.tof_fwhm_ps:
        geometry = with_timing(geometry, settings.tof_fwhm_ps)
    check_size("the sinogram", geometry.shape)
    grid, motion = geometry.grid(), pet_motion(settings)
    halves = np.where(np.array(grid.shape) > 1, 2, 1)
    fine = geometry.grid(
        tuple(np.array(grid.shape) * halves + halves - 1), grid.voxel_size_mm / halves
    )
    activity, mu_map = (
        _sampled(replace(each, grid=each.grid.moved(motion)), fine)
        for each in (anatomy.contrasts["pet"], anatomy.contrasts["mu"])
    )
    prompts, background, activity = acquisition.acquire_pet(
        activity,
        mu_map,
        geometry,
        counts=settings.counts
        or (_COUNTS_IN_2D if is_flat else _COUNTS_PER_MM * 2 * half_width[0]),
        psf_fwhm_mm=settings.psf_fwhm_mm,
        rng=rng,
        scatter=settings.scatter,
        randoms=settings.randoms,
    )
    return PetData(prompts, background, _voxel_means(mu_map, grid), _voxel_means(activity, grid))


def scan_mr(
    name: str, anatomy: Anatomy, settings: Simulation, rng: np.random.Generator
) -> tuple[KSpace, Image]:
    """The data, and its truth."""
    usual = "radial" if name == "t2" else "cartesian"
    sampling = for_channel(settings.sampling, name, None) or usual
    voxel_mm = for_channel(settings.voxel_mm, name, None) or 1.5
    half_width = _half_widths(anatomy)
    is_radial = sampling in trajectories.RADIAL
    if is_radial:
        half_width[1:] = half_width[1:].max()
    # The readout runs from front to back, along the head's longer side.
    shape = 2 * np.ceil(half_width[[0, 2, 1]] * (1, _MARGIN, _MARGIN) / voxel_mm).astype(int)
    shape[0] = 1 if settings.dimensions == 2 else shape[0]
    grid = Grid.centred(tuple(shape), voxel_mm, directions="SRP")
    acceleration = (
        for_channel(settings.acceleration, name, None)
        or _ACCELERATIONS["radial" if is_radial else sampling, settings.dimensions]
    )
    if is_radial:
        spokes = for_channel(settings.spokes, name, None) or max(1, round(shape[2] / acceleration))
        trajectory = trajectories.RADIAL[sampling](grid.shape, spokes)
    else:
        pattern = np.random.default_rng(list(name.encode()))
        centre = _calibration_lines(grid.shape, acceleration, settings.dimensions)
        trajectory = trajectories.cartesian_lines(grid.shape, acceleration, pattern, centre)
    fine = _twice_as_fine(anatomy.contrasts[name], grid)
    snr = for_channel(settings.snr, name, 15.0)
    phase: Array | float = 0.0
    if settings.phase == "realistic":
        phase = np.linspace(0, 2 * np.pi * _ECHO_SHIFT, fine.grid.shape[2], dtype=np.float32)
        if name != "t2":  # a spin echo undoes the field's phase
            phase = phase + gradient_echo_phase(anatomy.contrasts["mu"], fine.grid)
    kspace = acquisition.acquire_mr(
        fine, trajectory, coils=settings.coils, snr=snr, rng=rng, grid=grid, phase=phase
    )
    return kspace, replace(_voxel_means(fine, grid), unit="a.u.")


def true_image(image: Image, grid: Grid) -> Image:
    """The mean of `image` in each voxel of `grid`, taken as for a scan's truth."""
    return _voxel_means(_twice_as_fine(image, grid), grid)


def _twice_as_fine(image: Image, grid: Grid) -> Image:
    halves = np.where(np.array(grid.shape) > 1, 2, 1)
    return _sampled(image, Grid(tuple(grid.shape * halves), grid.affine / (*halves, 1), grid.frame))


def _calibration_lines(shape: tuple[int, ...], acceleration: float, dimensions: int) -> int:
    """As wide as usual, unless that would take most of the lines."""
    lines = shape[0] * shape[1] / acceleration
    widths = range(8, _CALIBRATION_LINES[dimensions] + 1, 2)
    fitting = [n for n in widths if min(n, shape[0]) * min(n, shape[1]) <= 0.6 * lines]
    if not fitting and min(8, shape[0]) * min(8, shape[1]) > lines:
        raise InputError(
            f"acceleration {acceleration:g} leaves too few lines to calibrate the coils. Lower it."
        )
    return max(fitting, default=8)


def _half_widths(anatomy: Anatomy) -> Array:
    """From the origin, along (superior, posterior, left)."""
    return np.abs(anatomy.scanned).max(axis=0)[::-1].clip(2)


def _sampled(image: Image, grid: Grid) -> Image:
    """A single slice is a thin cut, however thick its voxels."""
    if grid.shape[0] > 1:
        return resample(image, grid)
    thin = Grid(grid.shape, grid.affine * (1e-3, 1, 1, 1))
    return Image(resample(image, thin).array, grid)


def _voxel_means(fine: Image, grid: Grid) -> Image:
    """Each voxel of `grid` covers one fine voxel, and half of each one beside it."""
    from scipy.ndimage import convolve1d

    values = fine.array
    for axis in np.flatnonzero(np.array(grid.shape) > 1):
        values = convolve1d(values, [0.25, 0.5, 0.25], axis, mode="nearest")
    first = np.rint(fine.grid.indices(grid.positions((0, 0, 0)))).astype(int)
    return Image(values[tuple(slice(start, None, 2) for start in first)], grid, fine.unit)
