"""Kernelised expectation maximisation."""

from collections.abc import Iterator

import numpy as np
from pydantic import PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array

from .anatomy import mr_method, reconstruct_mr
from .matrix import KernelMatrix
from .prior import KernelEm
from .subsets import USUAL_COUNT, ordered_subsets


class KernelisedSolver(petmr.Solver):
    """Reconstruct the MR channels, and build K from them or from the guides. Then for each subset
    of a PET channel, with projector A, counts y and background r:

        α ← α / (Kᵀ Aᵀ 1) × Kᵀ Aᵀ (y / (A K α + r))

    The image is x = K α. The hybrid form renews K before each update. With a fixed K and one
    subset, the misfit never rises. A first image is taken as the first α.

    Wang and Qi, IEEE Trans. Med. Imaging 34, 61 (2015); Deidda et al., Inverse Probl. 35, 044001
    (2019).
    """

    needs = KernelEm
    inherits_stopping = False  # stopping early is a part of the method

    iterations: PositiveInt = 30
    """Passes over the PET data. More are sharper and noisier."""
    subsets: PositiveInt | None = None
    """PET subsets. By default 9, or fewer if that keeps a dozen views in each."""
    transpose: bool = True
    """If false, K stands in for Kᵀ, as in STIR's KOSMAPOSL. That is no longer quite EM."""

    def working_images(self, grid: petmr.Grid, modality: str) -> float:
        return (self.subsets or USUAL_COUNT) + 4 if modality == "pet" else 0

    def iterate(
        self, study: petmr.Study, prior: KernelEm, start: petmr.State
    ) -> Iterator[petmr.State]:
        names, images = prior.pet_channels(study), dict(start.images)
        if not start.memory:
            images |= reconstruct_mr(study, *mr_method(prior.mr_prior, prior.strength), images)
        first, passes = start.memory.get("coefficients", start.images), {}
        for name in names:
            channel, kernel = study.channels[name], prior.kernel(study, images, name)
            alpha = first[name].clip(0) if name in first else channel.blank()
            passes[name] = self._passes(channel, prior, name, kernel, alpha)
        while True:
            coefficients = {}
            for name in names:
                coefficients[name], images[name] = next(passes[name])
            yield petmr.State(dict(images), memory={"coefficients": coefficients})

    def _passes(
        self, channel: petmr.Channel, prior: KernelEm, name: str, kernel: KernelMatrix, alpha: Array
    ) -> Iterator[tuple[Array, Array]]:
        """α and x, after each pass."""
        subsets = ordered_subsets(channel, self.subsets)
        while True:
            for subset in subsets:
                kernel = prior.renewed(kernel, alpha, name)
                ratios = subset.back_projected_ratios(kernel(alpha))
                back = kernel.H if self.transpose else kernel
                gain, sensitivity = back([ratios, subset.sensitivity])
                alpha = alpha * np.divide(gain, sensitivity, out=gain, where=sensitivity > 0)
            yield alpha, kernel(alpha)
