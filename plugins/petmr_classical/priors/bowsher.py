"""The Bowsher prior."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .weights import Strength, weight_of

_CONSTANTS = {"pet": 5.0, "mr": 6.0}
_USUAL_SHARE = {"pet": 0.3, "mr": 0.65}
"""With few neighbours, MR falls apart into clusters in which its aliasing survives."""


class Bowsher(petmr.GuidedPrior):
    """R = Σ_c β_c / 2  Σ_j Σ_{b ∈ B_j} ξ_jb |x_j − x_b|² / |B_j|

    where B_j holds the neighbours of j that are most like it in the guides, and ξ falls as
    1 / distance. Ties are all taken, so without a guide it is the quadratic prior. A guiding
    channel is taken as it currently stands. The asymmetric form pulls j towards B_j alone, and not
    towards those that chose j; it keeps edges better, but minimises no objective.

    Bowsher et al., IEEE NSS/MIC 2004, 2488; Vunckx and Nuyts, IEEE NSS/MIC 2010, 3262.
    """

    default_solver = "reweighted"
    thread_safe = True

    strength: petmr.PerChannel[Strength] = 1.0
    """Multiplies the derived β: one number, or one for each channel."""
    symmetric: bool = True
    """If false, the asymmetric form."""
    neighbourhood: Literal[3, 5] = 3
    """The width of the cube of neighbours, in voxels."""
    neighbours: petmr.PerChannel[PositiveInt] | None = None
    """How many of them are chosen. By default 30% for PET (8 of 26), and 65% for MR."""

    def working_images(self, grid: petmr.Grid, modality: str) -> float:
        return (2 + self.symmetric) * len(petmr.Neighbourhood(grid, self.neighbourhood).offsets)

    def penalty(self, study: petmr.Study, images: Images, name: str) -> petmr.QuadraticPenalty:
        from ..kernels.likeness import most_alike

        channel, sources = study.channels[name], self.sources(name, study)
        cube = petmr.Neighbourhood(channel.grid, self.neighbourhood)
        guides = [_guide(study, images, source, channel.grid) for source in sources]
        most = 2 * len(cube.offsets)
        usual = round(_USUAL_SHARE[channel.modality] * most)
        count = max(1, min(petmr.for_channel(self.neighbours, name, None) or usual, most))
        beta = weight_of(self.strength, name, channel, _CONSTANTS) / channel.intensity**2
        weights = most_alike(guides, cube, count)
        weights *= (beta * cube.proximity)[:, None].astype(np.float32)
        return _mutual(cube, weights) if self.symmetric else _one_way(cube, weights, images[name])


def _guide(study: petmr.Study, images: Images, name: str, grid: petmr.Grid) -> Array:
    if channel := study.channels.get(name):
        image, intensity = petmr.Image(images[name], channel.grid), channel.intensity
    else:
        image, intensity = study.guides[name], study.guides[name].intensity
    return petmr.resample(image.magnitude(), grid, outside=np.nan).array / intensity


def _mutual(cube: petmr.Neighbourhood, weights: Array) -> petmr.QuadraticPenalty:
    ahead, behind = weights
    for index, near, far in _pairs(cube):
        ahead[:, :, index][near] += behind[:, :, index][far]
    return petmr.NeighbourPenalty(cube, ahead.copy())


def _one_way(cube: petmr.Neighbourhood, weights: Array, image: Array) -> petmr.QuadraticPenalty:
    """Its gradient at this image is that of the asymmetric form, so the fixed points agree."""
    (ahead, behind), total, centre = weights, weights.sum(axis=(0, 3)), np.zeros_like(image)
    for index, near, far in _pairs(cube):
        centre[near] += ahead[:, :, index][near] * image[far]
        centre[far] += behind[:, :, index][far] * image[near]
    return petmr.ProximityPenalty(centre / np.where(total > 0, total, 1), 2 * total)


def _pairs(cube: petmr.Neighbourhood) -> Iterator[tuple[int, tuple[slice, ...], tuple[slice, ...]]]:
    """For each offset: the voxels that have that neighbour, and those neighbours."""
    for index, offset in enumerate(cube.offsets.tolist()):
        near, far = (
            tuple(
                slice(max(0, -d * sign), size - max(0, d * sign))
                for d, size in zip(offset, cube.grid.shape, strict=True)
            )
            for sign in (1, -1)
        )
        yield index, near, far
