"""Images of STIR's KOSMAPOSL: ``python -m tests.stir_reference.kernel_em``."""

import tempfile
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from tests.phantoms import GEOMETRY, rods
from tests.stir_reference import kosmaposl

ARRAYS = Path(__file__).with_name("kernel_em.npz")
GRID = GEOMETRY.grid((9, 41, 41), (4, 3, 3))
SCHEDULE = {"subsets": 2, "iterations": 8}
"""Of more than two subsets, STIR's order is not ours."""
_HYBRID = {"hybrid": True, "sigma_p": 0.7, "sigma_dp": 2.5}
CASES = {
    "plain": {"guided_by": ["t1"], "neighbourhood": 3, "sigma_m": 0.4, "sigma_dm": 1.5},
    "two guides": {
        "guided_by": ["t1", "t2"],
        "neighbourhood": 5,
        "sigma_m": {"t1": 0.5, "t2": 1.2},
        "sigma_dm": 2,
    },
    "hybrid": {"guided_by": ["t1"], "neighbourhood": 3, "sigma_m": 0.4, "sigma_dm": 1.5, **_HYBRID},
    "features": {
        "guided_by": ["t2"],
        "neighbourhood": 3,
        "sigma_m": 1.5,
        "sigma_dm": 2,
        "features": 4,
    },
}
ACTIVITY = rods(GRID, 1, 4, 0.2).array
_EFFICIENCY = np.linspace(0.2, 0.4, np.prod(GEOMETRY.shape), dtype="f4").reshape(GEOMETRY.shape)
_BACKGROUND = np.full(GEOMETRY.shape, 3, np.float32)


def drawn_counts():
    """They are stored too, as the least change of rounding would draw others."""
    trues = _EFFICIENCY * petmr.pet_projector(GEOMETRY, GRID)(ACTIVITY)
    return np.random.default_rng(0).poisson(trues + _BACKGROUND).astype(np.uint8)


def study_of(counts):
    prompts, norm, background = (
        petmr.Sinogram(each, GEOMETRY) for each in (counts, _EFFICIENCY, _BACKGROUND)
    )
    texture = 1 + 0.1 * np.cos(np.arange(ACTIVITY.size) ** 2).reshape(GRID.shape)
    # With several features STIR takes the wrong ones on the image's faces, so t2 is empty there.
    middle = np.abs(np.arange(9) - 4)[:, None, None] < 3
    guides = {
        "t1": rods(GRID, 1, 0.5, 1.6).array * texture,
        "t2": rods(GRID, 40, 90, 30).array * texture[::-1] * middle,
    }
    channel = petmr.pet_channel(prompts, norm=norm, background=background, grid=GRID)
    return petmr.Study({"pet": channel}, {n: petmr.Image(g, GRID) for n, g in guides.items()})


def computed_by_stir(counts, name):
    study, settings = study_of(counts), CASES[name]
    initial = petmr.Image(study.channels["pet"].blank(), GRID)
    with tempfile.TemporaryDirectory() as scratch:
        folder, prompts = Path(scratch), petmr.Sinogram(counts, GEOMETRY)
        kosmaposl.write_inputs(folder, prompts, _BACKGROUND, _EFFICIENCY, study.guides, initial)
        return kosmaposl.reconstruct(folder, settings, kosmaposl.PARALLELPROJ, **SCHEDULE)


if __name__ == "__main__":
    counts = drawn_counts()
    images = {name: computed_by_stir(counts, name)[ACTIVITY > 0] for name in CASES}
    np.savez_compressed(ARRAYS, counts=counts, **{n: x.astype("f2") for n, x in images.items()})
