"""Mutually weighted quadratic priors."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

import petmr_plugins as petmr

from . import tuning

_Sigma = Annotated[float, Field(ge=1e-4)]


class MutualQuadratic(petmr.GuidedPrior):
    """R = Σ_c β_c / 2  Σ_j Σ_b  ξ_jb ω_jb |x_j − x_b|²,
    ω_jb ∝ Π_k exp(−(u_j^k − u_b^k)² / (2 σ_k²)),  Σ_b ω_jb = 1

    over channels c, voxels j and their neighbours b, where ξ falls as 1 / distance. u^k is the
    magnitude of channel or guide k, divided by its intensity and resampled to the grid of c; that
    of c itself is lightly smoothed. An edge in any of them lowers the weights across it. β and σ
    are derived from each channel's noise and sampling.

    Mehranian et al., Magn. Reson. Med. 81, 2120 (2019), doi:10.1002/mrm.27521.
    """

    default_solver = "reweighted"
    thread_safe = True

    strength: petmr.PerChannel[tuning.Strength] = 1.0
    """Multiplies the derived β: one number, or one for each channel."""
    neighbourhood: Literal[3, 5] = 3
    """The width of the cube of neighbours, in voxels."""
    guided_by: petmr.PerChannel[str | tuple[str, ...]] = "all"
    """Which images set a channel's weights: "all" (the joint method), "self" (self-guided),
    "guides" (the study's fixed guides), or names of channels and guides."""
    sigma: Annotated[petmr.PerChannel[_Sigma] | None, petmr.StudyNames("images")] = None
    """Replaces the derived σ of each channel or guide, as a fraction of its intensity."""
    smoothing_mm: petmr.PerChannel[NonNegativeFloat] | None = None
    """Replaces the derived FWHM by which a channel is smoothed before it guides itself."""
    floor: Annotated[float, Field(ge=0, le=1)] = 0.03
    """The least that another image's kernel can be, so that an edge seen there alone never cuts a
    region off from its surroundings. The paper has 0."""
    confirmation: Annotated[float, Field(ge=0, le=1e6)] = 2.0
    """For PET, an edge in one MR channel counts for at most this many times what the other MR
    channels show there, so that a lesion in one contrast leaves PET alone. It needs two MR
    scans: the echoes of one are averaged. 0 turns it off, as in the paper."""
    texture_snr: PositiveFloat | None = None
    """Above this signal-to-noise ratio, β of MR is lowered in proportion, to no less than 0.3: the
    texture of tissue then outweighs the noise. By default 8. For release 0.1.0's β, give 1e6."""

    def working_images(self, grid: petmr.Grid, modality: str) -> float:
        seen = 0.55 if modality == "pet" else 0.35  # what the data cannot see takes no weights
        return seen * len(petmr.Neighbourhood(grid, self.neighbourhood).offsets)

    def penalty(
        self, study: petmr.Study, images: petmr.Images, name: str
    ) -> petmr.NeighbourPenalty:
        channel = study.channels[name]
        neighbours = petmr.Neighbourhood(channel.grid, self.neighbourhood, channel.support)
        scans = self._scans(study, name)
        sources = [first for first, *_ in scans]

        def guide(scan: list[str]) -> petmr.Array:
            own, *others = (self._guide(study, images, n, is_own=n == name) for n in scan)
            if others:
                own = petmr.Image(np.mean([each.array for each in (own, *others)], 0), own.grid)
            return petmr.resample(own, channel.grid, outside=np.nan).array

        beta = petmr.for_channel(self.strength, name, 1.0) * tuning.guided_weight(channel)
        if channel.modality == "mr":
            beta *= tuning.share_for_texture(study, channel, self.texture_snr)
        weights = neighbours.similarity_weights(
            list(map(guide, scans)),
            by_offset=beta * neighbours.proximity,
            floors=[0 if other == name else self.floor for other in sources],
            limits=[self._limit(study, name, other) for other in sources],
        )
        return petmr.NeighbourPenalty(neighbours, weights)

    def _scans(self, study: petmr.Study, name: str) -> list[list[str]]:
        """The sources, in groups that give one guide: echoes must not confirm each other."""
        firsts = study.source.echoes if study.channels[name].modality == "pet" else {}
        scans: dict[str, list[str]] = {}
        for source in self.sources(name, study):
            first = firsts.get(source, source)
            is_alike = first in study.channels and study.channels[first].grid.matches(
                study.channels[source].grid
            )
            scans.setdefault(first if is_alike else source, []).append(source)
        return list(scans.values())

    def _limit(self, study: petmr.Study, name: str, source: str) -> float:
        # MR channels hardly take up each other's lesions, and PET is too blurred to confirm one.
        is_mr = source in study.channels and study.channels[source].modality == "mr"
        is_limited = is_mr and study.channels[name].modality == "pet" and self.confirmation
        return self.confirmation if is_limited else np.inf

    def _guide(
        self, study: petmr.Study, images: petmr.Images, name: str, *, is_own: bool
    ) -> petmr.Image:
        """u / σ, on its own grid."""
        if name in study.channels:
            channel = study.channels[name]
            image = petmr.Image(images[name], channel.grid)
            intensity, sigma = channel.intensity, tuning.channel_sigma(channel)
        else:
            image = study.guides[name]
            intensity, sigma = image.intensity, tuning.guide_sigma(image)
        values = image.magnitude().array
        if is_own:  # or its noise would lock itself into its weights
            derived_mm = tuning.smoothing_mm(study.channels[name])
            width_mm = petmr.for_channel(self.smoothing_mm, name, None)
            blur = petmr.GaussianBlur(image.grid, derived_mm if width_mm is None else width_mm)
            values = blur.smooth(values)
        values = values / intensity
        given_sigma = petmr.for_channel(self.sigma, name, None)
        if given_sigma is None and name in study.channels and study.channels[name].modality == "mr":
            tuning.compress_highlights(values)
        return petmr.Image(values / (given_sigma or sigma), image.grid)
