"""STIR's priors with a penalisation factor of 1: ``python -m tests.stir_reference.priors``."""

from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from tests.phantoms import GEOMETRY

ARRAYS = Path(__file__).with_name("priors.npz")
NAMES = ("quadratic", "rdp", "pls")


def case(name):
    """A study whose pilot is known, and an image. STIR's level sets ignore the voxel size."""
    grid = GEOMETRY.grid((5, 7, 9), 2 if name == "pls" else (1.5, 3, 2))
    counts, guide, image = np.random.default_rng(0).integers(5, 60, (3, *grid.shape))
    channel = petmr.Channel(grid, petmr.Diagonal(np.ones(grid.shape)), counts, petmr.Poisson())
    return petmr.Study({"pet": channel}, {"mr": petmr.Image(guide, grid)}), np.float32(image)


def computed_by(stir, name):
    from petmr_stir import to_stir

    study, x = case(name)
    channel, guide = study.channels["pet"], study.guides["mr"]
    if name == "quadratic":
        prior = stir.QuadraticPrior3DFloat()
    elif name == "rdp":
        prior = stir.RelativeDifferencePrior3DFloat()
        prior.set_gamma(2)
        prior.set_epsilon(1e-3 * float(channel.pilot().max()))
    else:
        prior = stir.PLSPrior3DFloat()
        prior.set_anatomical_image_sptr(to_stir(guide))
        prior.set_alpha(0.03 * channel.intensity)
        prior.set_eta(0.03 * guide.intensity)
    image = to_stir(petmr.Image(x, channel.grid))
    prior.set_penalisation_factor(1)
    prior.set_up(image)
    gradient = image.get_empty_copy()
    prior.compute_gradient(gradient, image)
    return prior.compute_value(image), gradient.as_array()


if __name__ == "__main__":
    import stir

    found = {name: computed_by(stir, name) for name in NAMES}
    kinds = ("value", "gradient")
    np.savez_compressed(
        ARRAYS, **{f"{n} {k}": found[n][i] for n in NAMES for i, k in enumerate(kinds)}
    )
