"""One acquisition, and the steps that fit an image to it."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, shape_text, single_precision
from ..base.errors import InputError
from ..maths.grid import Grid, resized
from ..maths.image import Image
from ..maths.operators.base import LinearOperator
from ..maths.operators.blur import GaussianBlur
from ..maths.penalties import QuadraticPenalty
from .data.geometry import SinogramGeometry
from .data.sinogram import Sinogram
from .data.trace import Trace
from .noise.base import Fidelity, NoiseModel, subsets_of
from .noise.gaussian import Gaussian
from .noise.general import general_fidelity, noise_of_subset
from .noise.poisson import Poisson


@dataclass(frozen=True, eq=False)
class Channel:
    """`data` is ``operator(image)`` under `noise`, for an unknown image on `grid`."""

    grid: Grid
    operator: LinearOperator
    data: Array = field(repr=False)
    noise: NoiseModel
    unit: str = ""
    """Of the image."""
    description: str = ""
    """The acquisition and its corrections, in a line for the report."""
    corrections: Mapping[str, str | None] = field(default_factory=dict, kw_only=True, repr=False)
    """For the report: how each correction was made, or None for one that was not."""
    timing: Mapping[str, float | str] = field(default_factory=dict, kw_only=True, repr=False)
    """Of a PET frame, if known: start_s, duration_s, decay_to and decay_factor."""
    scatter: Sinogram | None = field(default=None, kw_only=True, repr=False)
    """The part of a PET background that is scatter, if that is known on its own."""
    follows_phase: bool = field(default=False, kw_only=True, repr=False)
    """For MR: whether `reconstruct` hides a quickly changing phase from the prior."""
    shown: Callable[[Array], Array] | None = field(default=None, kw_only=True, repr=False)
    """Where `grid` is wider than the field of view: from an image on it, the one that a result
    holds. That has the same voxels and the same centre."""
    trace: Trace | None = field(default=None, kw_only=True, repr=False)
    """For PET: how the head moved, if that is known."""
    _fidelity: Fidelity = field(init=False, repr=False)
    _parts: Callable[[Grid], Any] | None = field(default=None, init=False, repr=False)
    _as_released: Callable[[], "Channel"] | None = field(default=None, init=False, repr=False)
    """Builds it with the first edition of the defaults, for a checkpoint from then."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", single_precision(self.data))
        for what, given, needed in (
            ("grid", self.grid.shape, self.operator.input_shape),
            ("data", self.data.shape, self.operator.output_shape),
        ):
            if given != needed:
                raise InputError(
                    f"the {what} has shape {shape_text(given)} but the operator needs "
                    f"{shape_text(needed)}. Build the operator for this {what}."
                )
        if np.iscomplexobj(self.data) and self.operator.dtype.kind != "c":
            raise InputError("the data is complex but the operator is real. Make them agree.")
        object.__setattr__(self, "_fidelity", _bound(self.noise, self.operator, self.data))

    @property
    def modality(self) -> Literal["pet", "mr"]:
        """`Poisson` noise is taken for PET, and `Gaussian` for MR; see also `NoiseModel`."""
        return self._fidelity.modality

    @property
    def parts(self) -> Any:
        """Its `PetParts` or `MrParts`; None if it was made from an operator."""
        return self._parts and self._parts(self.grid)

    @property
    def geometry(self) -> SinogramGeometry | None:
        """That of a PET channel which has `parts`."""
        return self.parts.geometry if self._parts and self.modality == "pet" else None

    def with_parts(self, **changes: Any) -> "Channel":
        """A new channel with some of the `parts` replaced, as in ``with_parts(scatter=None)``."""
        if self._parts is None:
            raise InputError(
                "this channel was made from an operator, so it has no parts. Use one from "
                "pet_channel, mr_channel or a study file, which no model has built anew."
            )
        return self.parts.replace(**changes).channel()

    def moved(self, transform: ArrayLike, frame: str = "") -> "Channel":
        """The same acquisition elsewhere in patient space; see `Grid.moved`."""
        return self._alike(grid=self.grid.moved(transform, frame))

    def _alike(self, **changes: Any) -> "Channel":
        """It keeps the pilot image, and all else that is cached."""
        vars(channel := copy.copy(self)).update(changes)
        return channel

    def _as_shown(self, image: Image) -> Image:
        if self.shown is None:
            return image
        array = self.shown(image.array)
        return replace(image, array=array, grid=resized(image.grid, array.shape))

    def misfit(self, image: Array) -> float:
        """The data term: the negative log-likelihood, 0 at a perfect fit."""
        return self._fidelity.value(image)

    def gradient(self, image: Array) -> Array:
        """The gradient of `misfit`."""
        return self._fidelity.gradient(image)

    def updates(
        self, image: Array, penalty: QuadraticPenalty | None = None, *, subsets: int | None = None
    ) -> Iterator[Array]:
        """Images from `image` on, without end, that minimise ``misfit + penalty``.

        For PET each is one MAP-EM pass over `subsets` subsets, or the operator's default.
        For MR each is one conjugate-gradient step. Only PET with several subsets can ever go up.
        """
        return self._fidelity.updates(image, penalty, subsets)

    def step(
        self,
        image: Array,
        penalty: QuadraticPenalty | None = None,
        count: int = 1,
        *,
        subsets: int | None = None,
    ) -> Array:
        """The image after `count` of the `updates`."""
        return next(islice(self.updates(image, penalty, subsets=subsets), count - 1, None))

    def extrapolate(
        self, image: Array, earlier: Array, weight: float, subsets: int | None = None
    ) -> Array:
        """Nesterov's step ahead of a PET pass, kept away from zero, where EM would be stuck.

        With one subset it is `image`, so that the objective still never rises.
        """
        if (subsets or self.operator.default_subsets) == 1:
            return image
        return np.maximum(image + weight * (image - earlier), image / 2)

    def split(self, count: int) -> list["Channel"]:
        """A PET channel's `count` subsets of views. Their misfits sum to this one's."""
        if count == 1:
            return [self]
        if self.modality != "pet":
            raise InputError("only a PET channel splits into subsets. Lower solver.subsets to 1.")
        return [
            Channel(self.grid, part, self.data[rows], noise_of_subset(self.noise, rows), self.unit)
            for rows, part in subsets_of(self.operator, count)
        ]

    def blank(self) -> Array:
        """The usual featureless first image: uniform for PET, zero for MR."""
        return self._fidelity.blank()

    def pilot(self) -> Array:
        """A quick image without any prior: a good start, and the source of the figures below."""
        return self._fidelity.pilot.copy()

    def phase(self, image: Array | None = None, *, fwhm_mm: float = 12.0) -> Array:
        """The smooth phase of `image`, or else of the `pilot`, as factors of size 1."""
        return GaussianBlur(self.grid, fwhm_mm).phase(self.pilot() if image is None else image)

    @property
    def preconditioner(self) -> LinearOperator:
        """For MR: a convolution, within the `support`, that evens out the sampling density."""
        return self._fidelity.preconditioner

    @property
    def support(self) -> Array:
        """True for the voxels that the data sees. Updates keep the others at zero."""
        return self._fidelity.support

    @property
    def intensity(self) -> float:
        """The value of bright tissue: half of all signal lies in brighter voxels."""
        return self._fidelity.intensity

    @property
    def curvature(self) -> float:
        """The mean second derivative of `misfit` along one voxel of the body.

        A penalty weight stated as a multiple of this does not depend on the data's unit.
        """
        return self._fidelity.curvature

    @property
    def dispersion(self) -> float:
        """The variance found in the data, over what `noise` states; about 1 if that is right."""
        return self._fidelity.dispersion

    @property
    def snr(self) -> float:
        """`intensity` over the uncertainty of one voxel, were all the others known."""
        return self.intensity * math.sqrt(self.curvature / self.dispersion)

    @property
    def prior_weight(self) -> float:
        """`curvature` / `snr`: a weight for squared differences that grows with the noise."""
        return self.curvature / self.snr


def _bound(noise: NoiseModel, operator: LinearOperator, data: Array) -> Fidelity:
    """The two usual models have steps of their own, which are much quicker."""
    if not isinstance(noise, Poisson | Gaussian):
        return general_fidelity(noise, operator, data)
    usual = Poisson if isinstance(noise, Poisson) else Gaussian
    if any(getattr(type(noise), n) is not getattr(usual, n) for n in ("value", "gradient")):
        raise InputError(
            f"solvers would take a {type(noise).__name__} for plain {usual.__name__} noise. Let it "
            "hold one, and not inherit from it."
        )
    return noise._bind(operator, data)
