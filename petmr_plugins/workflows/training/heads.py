"""Studies of a labelled head that differ in all that a network must not rely on."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...acquisition.mr.channel import mr_channel
from ...acquisition.pet.channel import pet_channel
from ...base.arrays import Array
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.operators.base import Diagonal
from ...maths.operators.blur import GaussianBlur
from ...maths.resampling import resample
from ...model.channel import Channel
from ...model.noise.gaussian import Gaussian
from ...model.noise.poisson import Poisson
from ...model.study import Study
from ...plugins.learned.model import Example
from ..simulation.anatomy import Anatomy
from ..simulation.phantom import Tissue, picture
from ..simulation.scans import scan_mr, scan_pet, true_image
from ..simulation.settings import Simulation

_WIDTH_MM, _MARGIN_MM = 280, 8
_MOST_LESIONS = 4
# The least and the greatest value of fluid, grey matter, white matter, scalp and skull.
_FDG = ((0, 2, 1, 0.2, 0), (0.2, 5, 1, 1.2, 0.3))
_OTHER_TRACER = ((0, 0.4, 1, 0.1, 0), (0.2, 2, 1, 1, 0.4))
_T1 = ((0.05, 0.45, 0.8, 0.4, 0.03), (0.3, 0.68, 0.9, 1.1, 0.25))
_T2 = ((0.8, 0.5, 0.28, 0.2, 0.02), (1.2, 0.65, 0.42, 0.7, 0.15))
_OTHER_CONTRAST = ((0.05, 0.3, 0.3, 0.2, 0.02), (1, 1, 1, 1, 0.3))


def varied_example(
    head: Image, modalities: Collection[str], slab_mm: float | None, rng: np.random.Generator
) -> Example:
    """A slice or slab of `head`, a map of `Tissue`. The channels are named for their modality;
    without an MR channel, a finished MR image is the guide "mr"."""

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    anatomy = _anatomy(_cut(head, slab_mm, rng), slab_mm, rng)
    is_radial, mr_voxel_mm = rng.random() < 0.35, rng.uniform(1.4, 2.2)
    lines = np.ptp(anatomy.scanned[:, 0]) / mr_voxel_mm
    settings = Simulation(
        dimensions=3 if slab_mm else 2,
        voxel_mm={"pet": rng.uniform(1.9, 2.4), "t1": mr_voxel_mm},
        counts=between(8e4, 5e6) * (slab_mm / 4 if slab_mm else 1),
        scatter=rng.uniform(0.1, 0.35),
        randoms=rng.uniform(0.02, 0.25),
        psf_fwhm_mm=rng.uniform(3.5, 5.5),
        coils=int(rng.integers(4, 9)),
        sampling="radial" if is_radial else "cartesian",
        acceleration=between(3, 10) if is_radial else min(between(1, 9), max(1, lines / 9)),
        snr=between(7, 60),
        phase="smooth",  # a run hides any quick phase from the network
    )
    channels, targets, guides = {}, {}, {}
    if "pet" in modalities:
        channels["pet"], targets["pet"] = _pet(anatomy, settings, rng)
    if "mr" in modalities:
        kspace, truth = scan_mr("t1", anatomy, settings, rng)
        channels["mr"], targets["mr"] = mr_channel(kspace, widen=False), truth.array
    else:
        guides["mr"] = _finished(anatomy.contrasts["t1"], between(10, 150), rng)
    return Example(Study(channels, guides), targets)


def ideal_example(
    head: Image, modalities: Collection[str], slab_mm: float | None, rng: np.random.Generator
) -> Example:
    """Like `varied_example`, but each channel measures its image directly and without noise."""
    anatomy, voxel_mm = _anatomy(_cut(head, slab_mm, rng), slab_mm, rng), rng.uniform(1.3, 2.2)
    extent_mm = (slab_mm or 0, *anatomy.tissues.grid.shape[1:])
    grid = Grid.centred(tuple(max(1, round(mm / voxel_mm)) for mm in extent_mm), voxel_mm)
    identity = Diagonal(np.ones(grid.shape, np.float32))
    channels, targets = {}, {}
    for name in modalities:
        contrast, noise = ("pet", Poisson()) if name == "pet" else ("t1", Gaussian(1.0))
        targets[name] = true_image(anatomy.contrasts[contrast], grid).array
        channels[name] = Channel(grid, identity, targets[name], noise)
    return Example(Study(channels), targets)


def _cut(head: Image, slab_mm: float | None, rng: np.random.Generator) -> Image:
    """Tilted, turned, scaled, and at any height of the brain, with its middle at the origin."""
    from scipy.ndimage import affine_transform
    from scipy.spatial.transform import Rotation

    grid = Grid.centred((int(slab_mm or 0) // 2 * 2 + 7, _WIDTH_MM, _WIDTH_MM), 1.0)
    brain = np.argwhere(head.array[::4, ::4, ::4] == Tissue.WHITE) * 4
    motion = np.eye(4)
    angles = rng.uniform(-1, 1, 3) * (35, 20, 15)
    motion[:3, :3] = Rotation.from_euler("xyz", angles, True).as_matrix() * rng.uniform(0.95, 1.15)
    motion[:3, 3] = motion[:3, 2] * (
        head.grid.positions(rng.choice(brain)) @ motion[:3, 2] / (motion[:3, 2] @ motion[:3, 2])
    )
    to_head = np.linalg.solve(head.grid.affine, motion @ grid.affine)
    labels = affine_transform(head.array, to_head, output_shape=grid.shape, order=0)
    rows, columns = (np.flatnonzero(labels.any(axis=(0, other))) for other in (2, 1))
    labels = labels[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    labels = np.pad(labels, ((0, 0), (_MARGIN_MM,) * 2, (_MARGIN_MM,) * 2))
    return Image(labels, Grid.centred(labels.shape, 1.0))


def _anatomy(tissues: Image, slab_mm: float | None, rng: np.random.Generator) -> Anatomy:
    grid, index = tissues.grid, tissues.array.astype(np.intp)
    positions = grid.positions().astype(np.float32)
    in_slab = np.abs(positions[..., 2]) <= (slab_mm or 0) / 2
    brain = positions[in_slab & np.isin(index, (Tissue.GREY, Tissue.WHITE))]
    varying = positions if slab_mm else positions[len(positions) // 2]
    bounds = {
        "pet": _FDG if rng.random() < 0.85 else _OTHER_TRACER,
        "t1": (_T1, _T2, _OTHER_CONTRAST)[rng.choice(3, p=(0.65, 0.27, 0.08))],
    }
    # A slice of a volume has partial volumes that a thin cut lacks.
    thickening = GaussianBlur(grid, (0 if slab_mm else rng.uniform(0, 3), 0, 0))
    contrasts = {"mu": picture(tissues, "mu", grid)}
    for name, (low, high) in bounds.items():
        table = np.r_[0, rng.uniform(low, high)].astype(np.float32)
        values, tissue = table[index], table[[Tissue.GREY, Tissue.WHITE]].max()
        for _ in range(rng.integers(_MOST_LESIONS + 1) * (1 + int(slab_mm or 0) // 12)):
            radii = rng.uniform(2.5, 8) * rng.uniform(0.8, 1.25, 3)
            offsets = (positions - rng.choice(brain)) / radii.astype(np.float32)
            ball = np.einsum("...i,...i", offsets, offsets) <= 1
            is_hot = rng.random() < 0.75
            most = 3 if name == "pet" else 2
            values[ball] = tissue * (rng.uniform(1.1, most) if is_hot else rng.uniform(0, 0.6))
        for wavelength_mm, depth in ((150, 0.12), (30, 0.05)):
            values *= np.exp(rng.uniform(0, depth) * _waves(varying, wavelength_mm, rng))
        contrasts[name] = Image(thickening.smooth(values), grid)
    return Anatomy(tissues, contrasts, {}, positions[in_slab & (index > 0)].astype(float))


def _waves(positions: Array, wavelength_mm: float, rng: np.random.Generator) -> Array:
    """A smooth random field of unit variance."""
    waves = (rng.standard_normal((3, 6)) * 2 * np.pi / wavelength_mm / 3**0.5).astype(np.float32)
    phases = rng.uniform(0, 2 * np.pi, 6).astype(np.float32)
    return np.einsum("...i->...", np.cos(positions @ waves + phases)) / np.float32(3**0.5)


def _pet(anatomy: Anatomy, settings: Simulation, rng: np.random.Generator) -> tuple[Channel, Array]:
    """On a grid that fits the head closely: empty corners would double the time of training."""
    prompts, background, mu_map, truth = scan_pet(anatomy, settings, rng)
    halves = np.ceil(np.array(anatomy.tissues.grid.shape) / 2 / truth.grid.voxel_size_mm)
    shape = np.minimum(2 * halves.astype(int) + 1, truth.grid.shape)
    grid = prompts.geometry.grid((truth.grid.shape[0], *shape[1:]))
    channel = pet_channel(
        prompts, mu_map=mu_map, background=background, psf_fwhm_mm=settings.psf_fwhm_mm, grid=grid
    )
    return channel, resample(truth, grid).array


def _finished(image: Image, snr: float, rng: np.random.Generator) -> Image:
    """Noisy, a little blurred, and at times up to a millimetre out of place."""
    noise = GaussianBlur(image.grid, rng.uniform(1.5, 5))(rng.standard_normal(image.grid.shape))
    values = GaussianBlur(image.grid, 3 * rng.random() ** 2).smooth(image.array)
    values = np.abs(values + noise * (image.intensity / snr / noise.std()))
    offset_mm = rng.uniform(-1, 1, 3) * (1, 1, 0) * (rng.random() < 0.3)
    return replace(image, array=values, grid=image.grid.shifted(offset_mm))
