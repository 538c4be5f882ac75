"""The parts of a PET model, and the channel that they make."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial, reduce
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, check_counts, not_negative
from ...base.errors import InputError
from ...maths.grid import Grid, cropped, motion_between
from ...maths.image import Image
from ...maths.operators.base import Diagonal, LinearOperator
from ...maths.operators.blur import GaussianBlur, WeightedBlur
from ...maths.operators.padding import Box, Padded
from ...maths.operators.subsets import FewerSubsets
from ...model.channel import Channel
from ...model.data.geometry import SinogramGeometry
from ...model.data.sinogram import Sinogram
from ...model.data.trace import Trace
from ...model.noise.poisson import Poisson
from ..parts import Parts, showing
from .attenuation import in_per_cm, summed
from .checks import check_companion, check_mu_map
from .projection import pet_projector, survival_through

_FACTORS, _TERMS = ("attenuation", "efficiencies"), ("background", "randoms", "scatter")
_CORRECTIONS = {"efficiencies": "norm", "mu_map": "attenuation", "resolution": "PSF"}
_CORRECTIONS |= {name: name for name in ("attenuation", "randoms", "scatter")}


class PetParts(Parts):
    """What a PET channel is made of. A part that is not modelled is None. The prompts' mean is

    efficiencies × attenuation × projector(resolution(scale × mask × image)) + randoms + scatter
    """

    prompts: Sinogram
    """The counts, with their scan."""
    scale: float
    """The counts per millimetre that one `unit` of the image gives."""
    mask: Array
    """(y, x), or (z, y, x): true where the image may hold activity."""
    resolution: LinearOperator | None
    """From an image to an image."""
    projector: LinearOperator
    """Line integrals in millimetres."""
    mu_map: Image | None
    """The sum of all, in 1/cm. A new one, on any grid, brings its own `attenuation`."""
    hardware: Image | None
    """The part of `mu_map` that stays when the patient moves: all but the first one given."""
    trace: Trace | None
    """How the head moved. It is for the record: a model corrects motion through the other parts."""
    attenuation: Array | None
    """(view, bin, plane): the fraction of pairs that escape."""
    efficiencies: Array | None
    """(view, bin, plane), or like the prompts. They include any dead time."""
    randoms: Array | None
    """Expected counts, like the prompts."""
    scatter: Array | None
    """Expected counts, like the prompts."""
    background: Array | None
    """Randoms and scatter that were given as one sum. All three are added."""
    unit: str
    """Of the image."""
    corrections: Mapping[str, str | None]
    """As `Channel.corrections`. Where a part is replaced, it says so."""
    timing: Mapping[str, float | str]
    """As `Channel.timing`."""

    _kinds: ClassVar[Mapping[str, Any]] = {
        "prompts": Sinogram,
        "scale": Real,
        "mask": np.ndarray,
        "resolution": LinearOperator | None,
        "projector": LinearOperator,
        **dict.fromkeys(("mu_map", "hardware"), Image | None),
        "trace": Trace | None,
        **dict.fromkeys(_FACTORS + _TERMS, np.ndarray | None),
        "unit": str,
        **dict.fromkeys(("corrections", "timing"), Mapping),
    }
    _home: Grid
    """Where the scanner saw `grid`, before the channel was moved."""
    _backend: str
    _psf_fwhm_mm: ArrayLike | None
    """None once the projector or the resolution is another's, which we cannot crop."""
    _skips_air: bool
    _most_subsets: int | None = None
    _is_traced: bool
    """Whether the attenuation is that of the μ-map."""

    @property
    def geometry(self) -> SinogramGeometry:
        """That of the prompts, with the scanner where the channel now lies."""
        centre = self._motion @ [*self.prompts.geometry.offset_mm, 1]
        return replace(self.prompts.geometry, offset_mm=tuple(centre[:3].tolist()))

    def replace(self, **changes: Any) -> Self:
        """The same with other parts. Each array or operator must fit the place that it takes."""
        parts = super().replace(**changes)
        notes = {
            _CORRECTIONS[name]: None if part is None else "replaced"
            for name, part in changes.items()
            if name in _CORRECTIONS
        }
        found: dict[str, Any] = {"corrections": {**self.corrections, **notes}}
        found["corrections"] |= changes.get("corrections", {})
        for name in {*_FACTORS, *_TERMS} & {n for n, part in changes.items() if part is not None}:
            check_counts(values := np.asarray(changes[name]), name, may_be_empty=name in _TERMS)
            found[name] = not_negative(values.astype(np.float32, copy=False))
        if "scale" in changes and (factor := self.corrections["calibration"]):
            found["corrections"]["calibration"] = f"{factor}; then rescaled"
        if "mask" in changes:
            check_counts(changes["mask"], "the new mask")
        if (most := np.max(found.get("attenuation", 0))) > 1.001:
            raise InputError(
                f"the new attenuation reaches {most:.3g}, but is the fraction of pairs that "
                "escape. Give 1 over any correction factors."
            )
        if prompts := changes.get("prompts"):
            check_companion(prompts, self.prompts, "the new prompts")
            # It stays in place, and the list mode no longer gives these counts.
            found["prompts"] = replace(prompts, geometry=self.prompts.geometry, events=None)
        if "mu_map" in changes:
            found = self._attenuated(changes["mu_map"], "attenuation" not in changes) | found
        if {"mu_map", "attenuation"} & changes.keys():
            found["_is_traced"] = "attenuation" not in changes and changes["mu_map"] is not None
        if {"projector", "resolution"} & changes.keys():
            found["_psf_fwhm_mm"] = None
        return parts._with(**found)

    def channel(self) -> Channel:
        """The channel that these parts make."""
        inner, voxels, bins = self._without_air()
        operator, geometry = inner._operator(), self.prompts.geometry
        if self._most_subsets:
            operator = FewerSubsets(operator, self._most_subsets)
        if inner is not self:
            operator = Padded(operator, voxels, self.grid.shape, bins, geometry.shape)
        counts, background = self.prompts.array.sum(dtype=np.float64), self._total_background()
        corrections = self._with_shares(counts)
        description = f"{geometry}; {counts:,.0f} counts."
        for heading, wanted in (("Modelled", True), ("Not modelled", False)):
            if names := [name for name, how in corrections.items() if bool(how) == wanted]:
                description += f" {heading}: {', '.join(names)}."
        channel = Channel(
            self.grid,
            operator,
            self.prompts.array,
            Poisson(0.0 if background is None else background),
            self.unit,
            description,
            corrections=corrections,
            timing=self.timing,
            scatter=None if self.scatter is None else Sinogram(self.scatter, geometry),
            trace=self.trace,
        )
        if inner is self or self.background is not None or not self._is_traced:
            return showing(channel, self._placed)
        # A scanner's whole sinograms are large. These two can be worked out again.
        return showing(
            channel, partial(self._with(attenuation=None, randoms=None)._restored, channel.noise)
        )

    def _restored(self, noise: Any, grid: Grid) -> Self:
        assert self.mu_map is not None
        at_home = _moved(self.mu_map, np.linalg.inv(self._motion))
        survival = survival_through(at_home, self.prompts.geometry, self._backend)
        randoms = None
        if self.corrections["randoms"]:
            randoms = (noise.background - (0 if self.scatter is None else self.scatter)).clip(0)
        return self._with(attenuation=survival, randoms=randoms)._placed(grid)

    def _operator(self) -> LinearOperator:
        weights, shape = self.mask * np.float32(self.scale), self.prompts.geometry.shape
        operator: LinearOperator = Diagonal(np.broadcast_to(weights, self.grid.shape))
        if type(self.resolution) is GaussianBlur and weights.ndim == 2:
            operator = WeightedBlur(self.resolution, weights)
        elif self.resolution:
            operator = self.resolution @ operator
        reached = operator(np.ones(self.grid.shape, np.float32)) != 0
        operator = self.projector.restricted(reached) @ operator
        if not (factors := self._known(_FACTORS)):
            return operator
        # Attenuation, and usually the norm, are the same for all time-of-flight bins.
        lines = (*shape[:3], *(-1,) * (len(shape) > 3))
        product = reduce(np.multiply, (each.reshape(lines) for each in factors.values()))
        return Diagonal(np.broadcast_to(product, shape)) @ operator

    def _total_background(self) -> Array | None:
        return reduce(np.add, terms.values()) if (terms := self._known(_TERMS)) else None

    def _without_air(self) -> tuple[Self, Box, Box]:
        """The parts of only those voxels and bins that the mask can reach; and the two boxes."""
        if not self._skips_air or self._psf_fwhm_mm is None:
            return self, (), ()
        home, geometry = self._home, self.prompts.geometry
        plane = self.mask.reshape(-1, *home.shape[1:]).any(axis=0, keepdims=True)
        columns = np.argwhere(GaussianBlur(home.slice(0), self._psf_fwhm_mm)(plane)[0])
        first, size = geometry.gantry_axes(home)
        reach_mm = np.hypot(*(first[1:] + size[1:] * columns).T).max() + size[1:].max()
        reached = np.flatnonzero(np.abs(geometry.bin_offsets_mm) <= reach_mm)
        across = tuple(map(slice, columns.min(axis=0), columns.max(axis=0) + 1))
        voxels = (slice(0, home.shape[0]), *across)
        bins = (slice(None), slice(reached[0], reached[-1] + 1))
        home, geometry = cropped(home, voxels), replace(geometry, bins=len(reached))
        inner = self._with(
            grid=cropped(self.grid, voxels),
            prompts=Sinogram(self.prompts.array[bins], geometry, scan=self.prompts.scan),
            mask=self.mask[..., across[0], across[1]],
            **usual_operators(geometry, home, self._psf_fwhm_mm, self._backend),
            **{name: each[bins] for name, each in self._known(_FACTORS + _TERMS).items()},
        )
        return inner, voxels, bins

    def _attenuated(self, mu_map: Image | None, traces: bool) -> dict[str, Any]:
        survival, geometry = None, self.prompts.geometry
        if mu_map is not None:
            check_mu_map(mu_map := in_per_cm(mu_map), "the new mu_map")
            mu_map = summed([_moved(mu_map, np.linalg.inv(self._motion))], geometry, self._home)
            survival = survival_through(mu_map, geometry, self._backend) if traces else None
            mu_map = _moved(mu_map, self._motion)
        return {"mu_map": mu_map} | ({"attenuation": survival} if traces else {})

    def _with_shares(self, counts: float) -> dict[str, str | None]:
        corrections = dict(self.corrections)
        for name in ("randoms", "scatter"):
            for part in list(self._known([name, "background"]).values())[:1]:
                how = corrections[name] or "in the given background, which is the two together"
                corrections[name] = f"{how}; {part.sum(dtype=float) / counts:.1%} of the prompts"
        return corrections

    def _remeasured(self, data: Array, share: float) -> Self:
        terms = {name: np.float32(share) * each for name, each in self._known(_TERMS).items()}
        prompts = replace(self.prompts, array=data, events=None)
        return self._with(prompts=prompts, scale=share * self.scale, **terms)

    def _known(self, names: Iterable[str]) -> dict[str, Array]:
        return {name: part for name in names if (part := getattr(self, name)) is not None}

    def _shapes(self) -> dict[str, list[tuple[int, ...]]]:
        data, image = self.prompts.geometry.shape, self.grid.shape
        return {
            **{name: [data] for name in ("prompts", *_TERMS)},
            **{name: [data[:3], data] for name in _FACTORS},
            "mask": [image[1:], image],
            "resolution": [image + image],
            "projector": [data + image],
        }

    @property
    def _motion(self) -> Array:
        return motion_between(self._home, self.grid)

    def _placed(self, grid: Grid) -> Self:
        motion = motion_between(self.grid, grid)
        mu_map, hardware = (each and _moved(each, motion) for each in (self.mu_map, self.hardware))
        return self._with(grid=grid, mu_map=mu_map, hardware=hardware)


def usual_operators(
    geometry: SinogramGeometry, grid: Grid, psf_fwhm_mm: ArrayLike, backend: str
) -> dict[str, Any]:
    """The parts that follow from a grid, with all that is needed to make them for another."""
    return {
        "projector": pet_projector(geometry, grid, backend),
        "resolution": GaussianBlur(grid, psf_fwhm_mm) if np.any(psf_fwhm_mm) else None,
        "_home": grid,
        "_backend": backend,
        "_psf_fwhm_mm": psf_fwhm_mm,
        "_skips_air": False,
    }


def _moved(image: Image, motion: Array) -> Image:
    return replace(image, grid=image.grid.moved(motion, image.grid.frame))
