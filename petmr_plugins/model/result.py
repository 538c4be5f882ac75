"""What a reconstruction gives back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..base import seam
from ..base.arrays import Array
from ..base.errors import located
from ..maths.image import Image
from .data.dose import Dose, as_suv
from .data.frames import Frames
from .data.sinogram import Sinogram
from .data.trace import Trace


@dataclass(frozen=True)
class Progress:
    """The figures of one iteration."""

    iteration: int
    """Counted from 1."""
    seconds: float
    """Since the solver started."""
    misfit: Mapping[str, float]
    """Each channel's data term."""
    change: Mapping[str, float]
    """Each channel's ‖new − old‖ / ‖new‖."""
    penalty: float | None

    @property
    def objective(self) -> float:
        """The data terms, plus the penalty where it is known."""
        return sum(self.misfit.values()) + (self.penalty or 0.0)


class Profile(NamedTuple):
    """Counts, summed along all but one `axis`."""

    axis: str
    places: Array
    measured: Array
    modelled: Array
    background: Array


@dataclass(frozen=True, eq=False)
class Result(Mapping[str, Image]):
    """The images by channel name (``result["pet"]``), and how they were made."""

    images: Mapping[str, Image]
    history: tuple[Progress, ...] = field(repr=False)
    record: Mapping[str, Any] = field(repr=False)
    """Versions, resolved settings, input checksums and timings, as ``run.json`` holds them."""
    guides: Mapping[str, Image] = field(default_factory=dict, repr=False, kw_only=True)
    mu_maps: Mapping[str, Image] = field(default_factory=dict, repr=False, kw_only=True)
    """By channel. The report shows these and the guides under the images, to check alignment."""
    generated: Mapping[str, Image] = field(default_factory=dict, repr=False, kw_only=True)
    """By channel: what the decoder of a generative prior drew last."""
    scatter: Mapping[str, Sinogram] = field(default_factory=dict, repr=False, kw_only=True)
    """By PET channel, in counts."""
    doses: Mapping[str, Dose] = field(default_factory=dict, repr=False, kw_only=True)
    """By channel, for `suv` and for DICOM."""
    extras: Mapping[str, Image] = field(default_factory=dict, repr=False, kw_only=True)
    """Further images that the solver gave, such as a μ-map. Each is saved under its name."""
    traces: Mapping[str, Trace] = field(default_factory=dict, repr=False, kw_only=True)
    """By PET channel: how the head moved, where that is known."""
    frames: Mapping[str, Frames] = field(default_factory=dict, repr=False, kw_only=True)
    """By PET channel that has time frames. Its image is then that of the whole scan."""
    _profiles: dict[str, list[Profile]] = field(default_factory=dict, init=False, repr=False)

    def __getitem__(self, name: str) -> Image:
        return self.images[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.images)

    def __len__(self) -> int:
        return len(self.images)

    def suv(self, name: str) -> Image:
        """That PET channel's standardised uptake value, by body weight, in g/mL."""
        with located(f"channel '{name}'"):
            return as_suv(self[name], self.doses.get(name))

    def save(
        self,
        folder: str | PathLike[str],
        *,
        overwrite: bool = False,
        format: str = "nifti",
        options: Mapping[str, Any] | None = None,
        suv: bool = False,
        scatter: bool = False,
        complex: bool = False,
        regions: str | PathLike[str] | None = None,
    ) -> None:
        """Write ``<channel>.nii.gz`` (for MR, the magnitude), ``run.json`` and ``report.html``.

        Another `format`, such as "dicom" or "bids", is written as well, into a folder of that name.
        `options` are its writer's, such as ``{"template": "dicom/mprage"}``. For PET, `suv` adds
        ``<channel>.suv.nii.gz``, and `scatter` adds ``<channel>.scatter.hs``. For MR,
        `complex` adds ``<channel>.complex.nii.gz`` and ``<channel>.phase.nii.gz``.
        `regions` names a label image, and adds PET's ``<channel>.curves.csv``. With time frames,
        the image is 4D, beside ``<channel>.json`` and ``<channel>.sum.nii.gz``.
        """
        output = seam.output()
        export = output.export_for(format, options)
        requests = output.Requests(
            suv, scatter, complex, None if regions is None else Path(regions)
        )
        output.save_result(self, Path(folder), export, requests, overwrite=overwrite)

    def _repr_html_(self) -> str:
        return seam.output().result_html(self)

    def _repr_png_(self) -> bytes:
        return seam.output().snapshot(list(self.values()))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, during `reconstruct`."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"after iteration {len(result.history)}; .result has the images")
        self.result = result
        """As it stood after the last whole iteration."""

    def __reduce__(self) -> tuple[type, tuple[Result]]:
        return type(self), (self.result,)
