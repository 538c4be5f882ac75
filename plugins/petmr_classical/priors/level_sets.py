"""The parallel level sets prior."""

from typing import Annotated

import numpy as np
from pydantic import Field

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .differences import Gradient, axes_of, axis_scales
from .smooth import SeparablePrior
from .weights import Strength, once, weight_of

_CONSTANTS = {"pet": 0.9, "mr": 0.45}
_PILOT_BLUR_VOXELS = 1.5

_Fraction = Annotated[float, Field(ge=1e-6, le=1e3)]


class ParallelLevelSets(petmr.GuidedPrior, SeparablePrior):
    """R = Σ_c λ_c Σ_j √(α² + ‖∇u_j‖² − |⟨∇u_j, ξ_j⟩|²),   ξ = ∇v / √(‖∇v‖² + η²)

    where u and the guide v are divided by their intensities. An edge of u is cheap where it is
    parallel to one of v. Where there is no guide, this is smoothed total variation. It takes one
    guide; "auto" picks the first. A channel guides through its lightly smoothed pilot image, so
    that the objective stays fixed and convex.

    Ehrhardt et al., IEEE Trans. Med. Imaging 35, 2189 (2016).
    """

    default_solver = "reweighted"

    strength: petmr.PerChannel[Strength] = 1.0
    """Multiplies the derived λ: one number, or one for each channel."""
    alpha: _Fraction = 0.03
    """α: steps below this are smoothed quadratically."""
    eta: _Fraction = 0.03
    """η: steps of the guide below this count as noise."""

    def term(self, study: petmr.Study, name: str) -> "LevelSetTerm":
        return once(self, study, lambda s: {n: self._term(s, n) for n in s.channels})[name]

    def penalty(self, study: petmr.Study, images: Images, name: str) -> petmr.QuadraticPenalty:
        return self.term(study, name).majoriser(images[name])

    def _term(self, study: petmr.Study, name: str) -> "LevelSetTerm":
        channel, source = study.channels[name], self.one_source(name, self.sources(name, study))
        normals = self._normals(_guide(study, source), channel.grid) if source else None
        weight = weight_of(self.strength, name, channel, _CONSTANTS)
        return LevelSetTerm(channel, weight, self.alpha, normals)

    def _normals(self, guide: petmr.Image, grid: petmr.Grid) -> Array:
        """ξ."""
        values = petmr.resample(guide, grid, outside=np.nan).array
        steps = np.nan_to_num(Gradient(grid, np.dtype(np.float32), 1 / guide.intensity)(values))
        return steps / np.sqrt(np.sum(steps**2, axis=0) + self.eta**2)


def _guide(study: petmr.Study, name: str) -> petmr.Image:
    if (channel := study.channels.get(name)) is None:
        return study.guides[name].magnitude()
    blur = petmr.GaussianBlur(channel.grid, _PILOT_BLUR_VOXELS * channel.grid.voxel_size_mm.min())
    return petmr.Image(blur.smooth(np.abs(channel.pilot())), channel.grid)


class LevelSetTerm:
    def __init__(
        self, channel: petmr.Channel, weight: float, alpha: float, normals: Array | None
    ) -> None:
        self.weight, self._alpha, self._normals = weight, alpha, normals
        self._grid, self._unit = channel.grid, channel.intensity
        self._gradient = Gradient(channel.grid, channel.operator.dtype, 1 / channel.intensity)

    def value(self, image: Array) -> float:
        return self.weight * float(self._roots(image).sum(dtype=float))

    def gradient(self, image: Array) -> Array:
        return self.diffuse(image, self.weight / self._roots(image))

    def hessian_diagonal(self, image: Array) -> Array:
        """That of the majoriser, without the guide: an upper bound."""
        return self._diagonal(self.weight / self._roots(image))

    def majoriser(self, image: Array) -> "_Majoriser":
        roots = self._roots(image)
        conductance = self.weight / roots
        offset = self.weight * float(np.sum(roots + self._alpha**2 / roots, dtype=float)) / 2
        return _Majoriser(self, conductance, 2 * self._diagonal(conductance), offset)

    def diffuse(self, image: Array, conductance: Array) -> Array:
        flux = self._across(self._gradient(image))
        flux *= conductance
        return self._gradient.H(flux)

    def _roots(self, image: Array) -> Array:
        steps = self._gradient(image)
        squares = (steps.real**2 + steps.imag**2 if np.iscomplexobj(steps) else steps**2).sum(0)
        if self._normals is not None:
            squares -= np.abs(np.einsum("i...,i...->...", steps, self._normals)) ** 2
        return np.sqrt(squares.clip(0) + self._alpha**2)

    def _across(self, steps: Array) -> Array:
        """(I − ξ ξᵀ) steps, in place."""
        if self._normals is not None:
            along = sum(step * normal for step, normal in zip(steps, self._normals, strict=True))
            for step, normal in zip(steps, self._normals, strict=True):
                step -= along * normal
        return steps

    def _diagonal(self, conductance: Array) -> Array:
        total = np.zeros_like(conductance)
        for axis, scale in zip(axes_of(self._grid), axis_scales(self._grid), strict=True):
            inner = np.moveaxis(conductance, axis, 0)[:-1] * float(scale / self._unit) ** 2
            np.moveaxis(total, axis, 0)[:-1] += inner
            np.moveaxis(total, axis, 0)[1:] += inner
        return total


class _Majoriser:
    """The quadratic that touches the term from above at one image, from √t ≤ (t / r + r) / 2."""

    def __init__(
        self, term: LevelSetTerm, conductance: Array, majorant: Array, offset: float
    ) -> None:
        self._term, self._conductance, self._offset = term, conductance, offset
        self.majorant = majorant

    def value(self, image: Array) -> float:
        return petmr.inner(image, self.hessian(image)) / 2 + self._offset

    def hessian(self, direction: Array) -> Array:
        return self._term.diffuse(direction, self._conductance)

    def gradient(self, image: Array) -> Array:
        return self.hessian(image)
