"""The phantom, scanned and saved as an ordinary study folder."""

from pathlib import Path

import numpy as np

from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.geometry import SinogramGeometry
from ...model.data.scanner import Scanner
from ..simulation import acquisition, trajectories
from ..simulation.layout import Layout, PetData
from ..simulation.phantom import picture, tissue_map

_SCANNER = Scanner(
    name="Demo brain scanner",
    rings=11,
    detectors_per_ring=240,
    inner_radius_mm=190,
    interaction_depth_mm=7,
    ring_spacing_mm=5.2,
    bin_size_mm=2.6,
    max_bins=120,
)
_PSF_MM = 4.5


def write_phantom_study(folder: Path) -> dict[str, Image]:
    """Write ``study.toml``, its data and ``truth/``, and return the true images."""
    rng, tissues = np.random.default_rng(0), tissue_map()
    geometry = SinogramGeometry.for_scanner(_SCANNER, span=5, max_ring_difference=2, bins=78)
    mu_map = picture(tissues, "mu", geometry.grid())
    activity = picture(tissues, "pet", geometry.grid())
    prompts, background, activity = acquisition.acquire_pet(
        activity, mu_map, geometry, counts=6e6, psf_fwhm_mm=_PSF_MM, rng=rng
    )
    front_to_back = [(0, 0, 1), (-1, 0, 0), (0, 1, 0)]
    cos, sin = np.cos(0.1), np.sin(0.1)
    tilted = [(0, -sin, cos), (0, cos, sin), (1, 0, 0)]
    t1 = picture(tissues, "t1", Grid.centred((28, 80, 96), 2.0, directions=front_to_back))
    t2 = picture(tissues, "t2", Grid.centred((14, 96, 96), (4, 2, 2), directions=tilted))
    lines = trajectories.cartesian_lines(t1.grid.shape, 4, rng, calibration=14)
    stars = trajectories.stack_of_stars(t2.grid.shape, 24)
    layout = Layout()
    layout.add_pet(PetData(prompts, background, mu_map, activity), _PSF_MM)
    layout.add_mr("t1", acquisition.acquire_mr(t1, lines, coils=4, snr=12, rng=rng), t1)
    layout.add_mr("t2", acquisition.acquire_mr(t2, stars, coils=4, snr=12, rng=rng), t2)
    layout.write(folder)
    return {"pet": activity, "t1": t1, "t2": t2}
