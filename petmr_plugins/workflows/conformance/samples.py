"""Small studies that are awkward on purpose: odd sizes, one slice, and a grid for each channel."""

from dataclasses import replace

import numpy as np

from ...acquisition.mr.channel import mr_channel
from ...acquisition.mr.encoding import mr_encoding
from ...acquisition.pet.channel import pet_channel
from ...acquisition.pet.projection import pet_projector
from ...base.arrays import Array
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.channel import Channel
from ...model.data.geometry import SinogramGeometry
from ...model.data.scan import PetScan
from ...model.data.scanner import Scanner
from ...model.data.sinogram import Sinogram
from ...model.noise.gaussian import Gaussian
from ...model.study import Study
from ..simulation import acquisition, trajectories

_SCANNER = Scanner(
    name="check ring",
    rings=3,
    detectors_per_ring=64,
    inner_radius_mm=80,
    interaction_depth_mm=2,
    ring_spacing_mm=8,
    bin_size_mm=4,
    max_bins=21,
)
VOLUME = SinogramGeometry.for_scanner(_SCANNER, span=3, bins=17)
SLICE = SinogramGeometry.for_scanner(replace(_SCANNER, rings=1), bins=17)


def sample_studies() -> dict[str, Study]:
    """By what sets each apart."""
    rng = np.random.default_rng(0)
    volume = {
        "pet": _pet(VOLUME, VOLUME.grid(), rng),
        "t1": _mr(Grid.centred((7, 21, 19), 3), 2, rng),
        "t2": _mr(Grid.centred((15, 5, 17), 4, directions="PSL"), 2, rng),
    }
    flat = {
        "pet": _pet(SLICE, SLICE.grid((1, 16, 16)), rng),
        "t1": _mr(Grid.centred((1, 24, 22), 3), 1, rng),
    }
    guides = {"anatomy": phantom(Grid.centred((1, 30, 30), 2.5))}
    return {
        "a volume of odd sizes, with each channel on its own grid": Study(volume),
        "one slice, with a fixed guide": Study(flat, guides),
    }


def sample_channels() -> dict[str, Channel]:
    """With all the parts that a model may ask for, but scatter."""
    rng, t1 = np.random.default_rng(0), phantom(Grid.centred((7, 21, 19), 3))
    lines = trajectories.cartesian_lines(t1.grid.shape, 1.5, rng, 6)
    kspace = acquisition.acquire_mr(t1, lines, coils=2, snr=20, rng=rng)
    return {
        "a PET volume": _pet(VOLUME, VOLUME.grid(), rng),
        "an MR volume": mr_channel(kspace, coil_maps=acquisition.coil_maps(t1.grid, 2)),
    }


def phantom(grid: Grid) -> Image:
    """A body with an inset, which no mirroring leaves in place."""
    positions = grid.positions()
    body = np.linalg.norm(positions / (24, 21, 60), axis=-1) < 1
    return Image(body + 1.5 * (np.linalg.norm(positions - (9, -6, 3), axis=-1) < 9), grid)


def rough_images(study: Study) -> dict[str, Array]:
    """Like images in the midst of a run, but with no zeros or ties, where a penalty has corners."""
    rng, images = np.random.default_rng(1), {}
    for name, channel in study.channels.items():
        ripple = rng.uniform(0.05, 0.15, (2, *channel.grid.shape)) * channel.intensity
        is_complex = channel.operator.dtype.kind == "c"
        image = channel.pilot() + (ripple[0] + 1j * ripple[1] if is_complex else ripple[0])
        images[name] = image.astype(channel.operator.dtype)
    return images


def _pet(geometry: SinogramGeometry, grid: Grid, rng: np.random.Generator) -> Channel:
    body, scan = phantom(grid), PetScan(energy_window_kev=(430, 610))
    counts = rng.poisson(0.5 * pet_projector(geometry, grid)(body.array) + 2)
    randoms = Sinogram(np.full(geometry.shape, 2), geometry)
    mu_map = replace(body, array=0.096 * (body.array > 0))
    pet = pet_channel(
        Sinogram(counts, geometry, scan=scan), mu_map=mu_map, randoms=randoms, grid=grid
    )
    return pet.with_parts(efficiencies=1 / pet.parts.attenuation)  # the counts have neither


def _mr(grid: Grid, coils: int, rng: np.random.Generator) -> Channel:
    maps = acquisition.coil_maps(grid, coils) if coils > 1 else np.ones((1, *grid.shape))
    encoding = mr_encoding(trajectories.cartesian_lines(grid.shape, 1.5, rng, 6), maps)
    noise = 0.15 * acquisition.complex_noise(rng, encoding.output_shape)
    return Channel(grid, encoding, encoding(phantom(grid).array * 1j**0.6) + noise, Gaussian(0.15))
