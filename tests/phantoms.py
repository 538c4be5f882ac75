"""Small simulated studies that reconstruct in a moment."""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import acquisition, trajectories
from tests.checks import Matrix, random_array

SCANNER = petmr.Scanner(
    name="test ring",
    rings=5,
    detectors_per_ring=96,
    inner_radius_mm=115,
    interaction_depth_mm=5,
    ring_spacing_mm=8,
    bin_size_mm=4,
    max_bins=41,
)
GEOMETRY = petmr.SinogramGeometry.for_scanner(SCANNER, span=3, bins=33)
MR_GRID = petmr.Grid.centred((10, 40, 42), (4, 3, 3))
STUDY_FILE = """\
[channels.pet]
modality = "pet"
data = "prompts.hs"
mu_map = "mu_map.hv"
background = "background.hs"
psf_fwhm_mm = 5

[channels.t1]
modality = "mr"
data = "t1.h5"
"""


def rods(grid, body, left, front):
    """A cylinder with one rod on the patient's left and one at the front."""
    fine = petmr.Grid.centred((3, 130, 130), (100, 1, 1))
    x, y, _ = np.moveaxis(fine.positions(), -1, 0)
    values = np.where(np.hypot(x, y) < 48, float(body), 0)
    values[np.hypot(x - 22, y - 8) < 15] = left
    values[np.hypot(x + 12, y + 24) < 11] = front
    return petmr.resample(petmr.Image(values, fine), grid)


def scan():
    """The files' contents by name, and the true images by channel."""
    rng, grid = np.random.default_rng(0), GEOMETRY.grid()
    mu_map, t1 = rods(grid, 0.096, 0.096, 0.096), rods(MR_GRID, 1, 0.5, 1.6)
    prompts, background, activity = acquisition.acquire_pet(
        rods(grid, 1, 4, 0.2), mu_map, GEOMETRY, counts=3e5, psf_fwhm_mm=5, rng=rng
    )
    lines = trajectories.cartesian_lines(MR_GRID.shape, 2, rng, calibration=14)
    files = {
        "prompts.hs": prompts,
        "background.hs": background,
        "mu_map.hv": mu_map,
        "t1.h5": acquisition.acquire_mr(t1, lines, coils=3, snr=10, rng=rng),
    }
    return files, {"pet": activity, "t1": t1}


def dense_gaussian_channel(shape=(2, 3, 4), std=0.5):
    """A channel small enough to solve in closed form, and its matrix."""
    size = int(np.prod(shape))
    matrix = random_array((2 * size, size), np.complex128) / np.sqrt(size)
    data = matrix @ (2 + random_array(size, np.complex128, 1))
    data += std * random_array(2 * size, np.complex128, 2) / np.sqrt(2)
    grid = petmr.Grid.centred(shape, (3, 2, 1))
    return petmr.Channel(grid, Matrix(matrix, shape), data, petmr.Gaussian(std)), matrix


def dense_poisson_channel(shape=(2, 3, 4)):
    rng, size = np.random.default_rng(0), int(np.prod(shape))
    matrix = rng.random((6 * size, size)) ** 8
    data = rng.poisson(matrix @ rng.uniform(2, 20, size) + 3.0)
    grid = petmr.Grid.centred(shape, (3, 2, 1))
    return petmr.Channel(grid, Matrix(matrix, shape), data, petmr.Poisson(3.0)), matrix
