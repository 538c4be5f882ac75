"""Each channel on its own, as a scanner would reconstruct it."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array

_FILTER_VOXELS = 2.0
_LEAST_GAIN = 0.06
"""A fall in χ² per measurement that noise alone would give: further steps only amplify it."""


class NoPrior(petmr.Prior):
    """No prior: PET by OSEM and MR by CG-SENSE, with no coupling between channels."""

    default_solver = "separate"


class SeparateSolver(petmr.Solver):
    """PET: OSEM (Hudson and Larkin, IEEE Trans. Med. Imaging 13, 601, 1994) from a uniform image,
    which is MLEM with one subset, and then a Gaussian filter.

    MR: CG-SENSE (Pruessmann et al., Magn. Reson. Med. 46, 638, 2001) from zero, stopped once a
    step no longer improves the fit by more than noise would.
    """

    needs = NoPrior

    iterations: PositiveInt = 20
    """OSEM passes, and the most CG-SENSE steps."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""
    filter_fwhm_mm: petmr.PerChannel[NonNegativeFloat] | None = None
    """The width of the filter on the final image, or 0. By default two voxels for PET, 0 for MR."""
    stop_mr_early: bool = True
    """If false, CG-SENSE runs all iterations."""

    def iterate(
        self, study: petmr.Study, prior: NoPrior, start: petmr.State
    ) -> Iterator[petmr.State]:
        streams = {}
        for name, channel in study.channels.items():
            first = start.images[name] if name in start.images else channel.blank()
            images = channel.updates(first, subsets=self.subsets)
            if channel.modality == "mr" and self.stop_mr_early:
                images = _until_noise(channel, images)
            streams[name] = self._filtered(name, channel, images)
        while True:
            yield petmr.State({name: next(images) for name, images in streams.items()})

    def _filtered(
        self, name: str, channel: petmr.Channel, images: Iterator[Array]
    ) -> Iterator[Array]:
        """Each image as it would be, were it the last. The filter never feeds back."""
        fwhm_mm = petmr.for_channel(self.filter_fwhm_mm, name, None)
        if fwhm_mm is None and channel.modality == "pet":
            fwhm_mm = _FILTER_VOXELS * float(np.max(channel.grid.voxel_size_mm[1:]))
        if not fwhm_mm:
            return images
        return map(petmr.GaussianBlur(channel.grid, fwhm_mm).smooth, images)


def _until_noise(channel: petmr.Channel, images: Iterator[Array]) -> Iterator[Array]:
    misfit = np.inf
    for image in images:
        misfit, before = channel.misfit(image), misfit
        if 2 * (before - misfit) < _LEAST_GAIN * channel.dispersion * channel.data.size:
            yield from repeat(image)
        yield image
