"""Counting noise, and ordered-subsets MAP-EM."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, blockwise, check_counts, inner, not_negative, shape_text
from ...base.errors import InputError
from ...base.threads import in_threads
from ...maths.operators.base import LinearOperator, Rows
from ...maths.operators.padding import Padded, padded
from ...maths.penalties import QuadraticPenalty
from .base import Fidelity, subsets_of

_BINS_IN_CACHE = 2**17
_MOST_IDLE_BYTES = 2**29


@dataclass(frozen=True, eq=False)
class Poisson:
    """Counts with mean ``operator(image) + background``."""

    background: Array | float = field(default=0.0, repr=False)
    """Expected scattered and random counts: a number, or an array like the data."""

    def value(self, projection: Array, data: Array) -> float:
        from scipy.special import kl_div

        return float(kl_div(data, self._means(projection, data)).sum(dtype=float))

    def gradient(self, projection: Array, data: Array) -> Array:
        return 1 - data / self._means(projection, data)

    def curvature(self, projection: Array, data: Array) -> Array:
        return 1 / self._means(projection, data)

    def subset(self, rows: Rows) -> "Poisson":
        return Poisson(np.asarray(self.background)[rows]) if np.ndim(self.background) else self

    def _means(self, projection: Array, data: Array) -> Array:
        return np.maximum(projection + self.background, _least_mean(data))

    def _bind(self, operator: LinearOperator, data: Array) -> Fidelity:
        background = np.asarray(self.background, np.float32)
        if background.ndim and background.shape != data.shape:
            raise InputError(
                f"the background has shape {shape_text(background.shape)} but the data has "
                f"{shape_text(data.shape)}. Give both the same layout."
            )
        check_counts(data, "the data")
        check_counts(background, "the background", may_be_empty=True)
        kind = PaddedFidelity if isinstance(operator, Padded) else PoissonFidelity
        return kind(
            operator, not_negative(data), np.broadcast_to(not_negative(background), data.shape)
        )


def _least_mean(data: Array) -> np.float32:
    """Counts in a bin that the image cannot reach would otherwise divide by zero."""
    return np.float32(1e-9 * data.mean(dtype=np.float64) or 1e-9)


class _Subset(NamedTuple):
    operator: LinearOperator
    counts: Array
    background: Array
    sensitivity: Array


@dataclass
class _Projected:
    image: Array
    means: Array
    value: float | None = None


class PoissonFidelity(Fidelity):
    """Σ ȳ − y + y log(y / ȳ): the negative log-likelihood, shifted to be 0 at a perfect fit."""

    modality = "pet"
    _pilot_updates = 18

    def __init__(self, operator: LinearOperator, data: Array, background: Array) -> None:
        super().__init__(operator, data)
        self._background = background
        self._least_mean = _least_mean(data)
        self._latest: _Projected | None = None
        self._splits: dict[int, list[_Subset]] = {}

    def value(self, image: Array) -> float:
        projected = self._projected(image)
        if projected.value is None:
            projected.value = self._divergence(projected.means.reshape(-1))
        return projected.value

    def _divergence(self, means: Array) -> float:
        data = self.data.reshape(-1)
        totals = np.empty(-(-data.size // _BINS_IN_CACHE))

        def add_up(start: int, stop: int) -> None:
            for block in range(start, stop):
                bins = slice(block * _BINS_IN_CACHE, (block + 1) * _BINS_IN_CACHE)
                logs = np.log(np.maximum(data[bins] / means[bins], np.finfo(np.float32).tiny))
                totals[block] = inner(data[bins], logs) + np.sum(
                    means[bins] - data[bins], dtype=float
                )

        in_threads(add_up, len(totals))
        return float(totals.sum())

    def gradient(self, image: Array) -> Array:
        return self.operator.H(1 - self.data / self._projected(image).means)

    def updates(
        self, image: Array, penalty: QuadraticPenalty | None, subsets: int | None
    ) -> Iterator[Array]:
        """De Pierro's MAP-EM (IEEE Trans. Med. Imaging 14, 132, 1995); without a penalty, OSEM."""
        from ...kernels.em_update import de_pierro

        parts = self._split(subsets or self.operator.default_subsets)
        image = np.where(self.support, image.clip(0), 0).astype(np.float32)
        none = np.zeros_like(image)
        while True:
            for part in parts:
                back_projection = part.operator.H(self._ratios(part, image))
                terms = (penalty.gradient(image), penalty.majorant) if penalty else (none, none)
                arrays = (image, back_projection, part.sensitivity, *terms)
                flat = [_flat(array, image.shape) for array in arrays]
                image, share = np.empty_like(image), part.counts.size / self.data.size
                in_threads(partial(de_pierro, *flat, share, image.reshape(-1)), image.size)
            yield image

    def _ratios(self, part: _Subset, image: Array) -> Array:
        def divide(projection: Array, background: Array, counts: Array, out: Array) -> None:
            np.divide(counts, self._floored_sum(projection, background, out), out=out)

        if part.operator is self.operator:  # the loop may just have projected this image
            means, self._latest = self._projected(image).means, None
            return np.divide(part.counts, means, out=means)
        self._latest = None
        return blockwise(divide, part.operator(image), part.background, part.counts)

    def blank(self) -> Array:
        sensitivity = self._sensitivity.sum(dtype=np.float64)
        if sensitivity <= 0:
            raise InputError(
                "no line of response sees the image. Check the grid, the norm and the μ-map."
            )
        prompts = self.data.sum(dtype=np.float64)
        trues = max(prompts - self._background.sum(dtype=np.float64), prompts / 10)
        return self.support * np.float32(trues / sensitivity)

    @cached_property
    def support(self) -> Array:
        return self._sensitivity > 0

    def smooth_pilot(self, smooth: Callable[[Array], Array]) -> None:
        """Before anything is derived from it. With very few counts, noise passes for intensity."""
        self._pilot = smooth(self.pilot) / smooth(self.support.astype(np.float32)).clip(1e-6)
        self._pilot *= self.support

    def _forget(self) -> None:
        if self.operator.default_subsets * self.pilot.nbytes > _MOST_IDLE_BYTES:
            self._splits = {}  # the solver may want other subsets

    @cached_property
    def dispersion(self) -> float:
        # 1 for true counts, and the factor for rescaled ones. Differences of adjacent residuals
        # cancel whatever the pilot image failed to fit smoothly.
        means = self._pilot_means()
        steps = np.diff((self.data - means).reshape(-1))
        dispersion = inner(steps, steps) / (2 * means.sum(dtype=np.float64))
        return max(dispersion, float(self._least_mean))

    def _hessian_form(self, direction: Array) -> float:
        projection, means = self.operator(direction), self._pilot_means()
        return inner(projection, projection / np.maximum(means, means.mean() / 100))

    def _pilot_means(self) -> Array:
        return self._projected(self.pilot).means

    def _projected(self, image: Array) -> _Projected:
        # Solvers ask for the value and the gradient at one image, and the loop for its value again.
        if self._latest is None or not np.array_equal(self._latest.image, image):
            self._latest = None  # frees a sinogram
            means = blockwise(self._floored_sum, self.operator(image), self._background)
            self._latest = _Projected(np.array(image), means)
        return self._latest

    def _floored_sum(self, projection: Array, background: Array, out: Array) -> Array:
        return np.maximum(np.add(projection, background, out=out), self._least_mean, out=out)

    @cached_property
    def _sensitivity(self) -> Array:
        parts = next(iter(self._splits.values()), None) or self._split(
            self.operator.default_subsets
        )
        return sum((part.sensitivity for part in parts), np.zeros((), np.float32))

    def _split(self, count: int) -> list[_Subset]:
        if count not in self._splits:
            # Only the latest split is kept: each holds an image for every subset.
            self._splits = {}
            self._splits = {count: list(starmap(self._subset, subsets_of(self.operator, count)))}
        return self._splits[count]

    def _subset(self, views: Rows, operator: LinearOperator) -> _Subset:
        sensitivity = operator.H(np.ones(operator.output_shape, np.float32))
        return _Subset(operator, self.data[views], self._background[views], sensitivity)


class PaddedFidelity(PoissonFidelity):
    """Its pilot image, and all that follows from that, are those of the part that matters."""

    operator: Padded

    @cached_property
    def inner(self) -> PoissonFidelity:
        data, background = (
            np.ascontiguousarray(each[self.operator.bins]) for each in (self.data, self._background)
        )
        return PoissonFidelity(self.operator.inner, data, background)

    @cached_property
    def support(self) -> Array:
        return padded(self.inner.support, self.operator.voxels, self.operator.input_shape)

    @cached_property
    def pilot(self) -> Array:
        return padded(self.inner.pilot, self.operator.voxels, self.operator.input_shape)

    @property
    def curvature(self) -> float:
        return self.inner.curvature

    @cached_property
    def dispersion(self) -> float:
        return self.inner.dispersion


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    """A penalty may give one number for all voxels, and a kernel checks no bounds."""
    return np.broadcast_to(np.asarray(array, np.float32), shape).ravel()
