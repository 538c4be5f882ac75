"""One MR channel's penalty during a run."""

from functools import partial

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .priors import SupportPrior
from .supports import grades_of, measured_weights, top_share
from .transforms import transform_for

_KNEE = 0.25
"""ε of the ℓp penalty, as a fraction of the intensity."""
_SMOOTHING_VOXELS = 2.5


class Sparsity:
    """Σ w φ(|Ψ u|), for u = image / intensity, with weights w that `renew` brings up to date."""

    def __init__(self, prior: SupportPrior, study: petmr.Study, name: str) -> None:
        channel = study.channels[name]
        self._prior, self._study, self._grid = prior, study, channel.grid
        self._sources = prior.sources(name, study) if prior.fraction else []
        self._support: list[Array] = []
        self.transform = transform_for(prior.domain, channel.grid, channel.operator.dtype)
        self.weights: Array = np.ones((), np.float32)
        """Of the ℓ1 norm that stands in for it, and shaped as `sizes` are."""

    def sizes(self, bands: Array) -> Array:
        """The magnitudes (group, z, y, x): of each band, or of all bands together."""
        pairs = self._grouped(bands).view(np.float32)
        squares = np.einsum("gb...,gb...->g...", pairs, pairs)
        return np.sqrt(
            squares[..., ::2] + squares[..., 1::2] if np.iscomplexobj(bands) else squares
        )

    def _grouped(self, bands: Array) -> Array:
        """(group, band, z, y, x), where the bands of a group shrink together."""
        return bands[None] if self._prior.is_isotropic else bands[:, None]

    def renew(self, images: Images, bands: Array) -> None:
        """From the other channels' `images`, and this one's `bands`, at unit intensity."""
        prior, sizes = self._prior, self.sizes(bands)
        if self._sources and not (self._support and self._study.guides.keys() >= {*self._sources}):
            rank = grades_of if prior.weight is None else top_share
            self._support = [rank(group, prior.fraction) for group in self._detail(images)]
        weights = np.ones_like(sizes)
        for group, support in enumerate(self._support):
            if prior.weight is None:
                weights[group] = measured_weights(support, sizes[group])
            else:
                weights[group][support] = prior.weight
        if self.transform.coarse:
            weights[0][self.transform.coarse] = 0
        self.weights = self._on_support = weights
        if prior.p < 1:  # the tangent of the concave penalty (Candès, Wakin and Boyd, 2008)
            self.weights = weights * (1 + sizes / _KNEE) ** (prior.p - 1)

    def reflect(self, state: Array, thresholds: Array, relaxation: float, out: Array) -> None:
        """With z = shrink(state; thresholds):  out ← 2 z − state,  state ← state − relaxation z."""
        from .kernels import reflect

        for limits, *groups in zip(thresholds, *map(self._grouped, (state, out)), strict=True):
            rows = limits.reshape(-1, limits.shape[-1])
            source, target = (g.view(np.float32).reshape(len(g), len(rows), -1) for g in groups)
            work = partial(reflect, source, rows, np.float32(relaxation), target)
            petmr.in_threads(work, len(rows))

    def value(self, bands: Array) -> float:
        sizes, p = self.sizes(bands), self._prior.p
        if p < 1:
            sizes = _KNEE / p * ((1 + sizes / _KNEE) ** p - 1)
        return petmr.inner(self._on_support, sizes)

    def _detail(self, images: Images) -> Array:
        """The mean size of the sources' coefficients, each source on an equal footing; NaN where
        none of them reaches."""
        total: Array = np.zeros((), np.float32)
        count: Array = np.zeros((), np.float32)
        real = transform_for(self._prior.domain, self._grid, np.dtype(np.float32))
        for source in self._sources:
            image = self._study.guides.get(source) or petmr.Image(
                images[source], self._study.channels[source].grid
            )
            image = image.magnitude()
            values = petmr.resample(image, self._grid, outside=np.nan).array
            sizes = self.sizes(real(values / (np.abs(image.array).max() or 1)))
            is_seen = np.isfinite(sizes)
            sizes[~is_seen] = 0
            total = total + sizes * np.float32(is_seen.sum() / (sizes.sum(dtype=float) or 1))
            count = count + is_seen
        if self._prior.weight is None:  # a noisy image shows where edges are only roughly
            box = petmr.Grid.centred(total.shape[1:], self._grid.voxel_size_mm)
            edges_mm = box.voxel_size_mm[np.array(box.shape) > 1]
            blur = petmr.GaussianBlur(box, _SMOOTHING_VOXELS * min(edges_mm, default=0))
            total, count = blur(total), np.where(count > 0, blur(count), 0)
        return total / np.where(count > 0, count, np.float32(np.nan))
