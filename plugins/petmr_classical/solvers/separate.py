"""Each channel on its own, as a scanner would reconstruct it."""

from collections.abc import Callable, Iterator
from itertools import islice, repeat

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
    minds_phase = False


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
        # PET goes on from its unfiltered image. The few steps of MR are taken again.
        done, origins = start.memory.get("done", 0), dict(start.memory.get("origins", start.images))
        streams = {}
        for name, channel in study.channels.items():
            first = origins[name] if name in origins else channel.blank()
            streams[name] = channel.updates(first, subsets=self.subsets)
            if channel.modality == "mr":
                steps = (
                    _until_noise(channel, streams[name]) if self.stop_mr_early else streams[name]
                )
                streams[name] = islice(steps, done, None)
        filters = {name: self._filter(name, each) for name, each in study.channels.items()}
        while True:
            done += 1
            images = {name: next(stream) for name, stream in streams.items()}
            origins |= {n: images[n] for n, c in study.channels.items() if c.modality == "pet"}
            filtered = {name: filters[name](image) for name, image in images.items()}
            yield petmr.State(filtered, memory={"done": done, "origins": origins})

    def _filter(self, name: str, channel: petmr.Channel) -> Callable[[Array], Array]:
        """It makes each image as it would be, were it the last, and never feeds back."""
        fwhm_mm = petmr.for_channel(self.filter_fwhm_mm, name, None)
        if fwhm_mm is None and channel.modality == "pet":
            fwhm_mm = _FILTER_VOXELS * float(np.max(channel.grid.voxel_size_mm[1:]))
        return petmr.GaussianBlur(channel.grid, fwhm_mm).smooth if fwhm_mm else np.asarray


def _until_noise(channel: petmr.Channel, images: Iterator[Array]) -> Iterator[Array]:
    misfit = np.inf
    for image in images:
        misfit, before = channel.misfit(image), misfit
        if 2 * (before - misfit) < _LEAST_GAIN * channel.dispersion * channel.data.size:
            yield from repeat(image)
        yield image
