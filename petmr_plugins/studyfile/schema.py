"""The tables of a study file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from ..acquisition.alignment.transforms import read_transform, rigid
from ..acquisition.mr.delays import checked_delays
from ..acquisition.pet.attenuation import MuUnit
from ..base.settings import InputPath, Settings, existing
from ..model.data.geometry import PatientPosition
from ..model.data.scan import DecayReference
from .timeline import checked_frames

STUDY_VERSION = 1
_OF_THE_WHOLE_SCAN = (
    "background",
    "additive_term",
    "randoms",
    "delayeds",
    "scatter",
    "start_s",
    "duration_s",
)


def _for_each_axis(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,) * 3


def _matrix(value: Any, info: ValidationInfo) -> Any:
    if value is None:
        return None
    is_file = isinstance(value, str | Path)
    return (read_transform(existing(Path(value), info)) if is_file else rigid(value)).tolist()


def _file_or_word(value: object, info: ValidationInfo) -> Path | str | None:
    if value is None or (isinstance(value, str) and value.isidentifier()):
        return value and value.lower()
    if not isinstance(value, str | Path):
        raise ValueError("give a path or a word, in quotes")
    return existing(Path(value), info)


def _delays(value: object) -> object:
    return None if value is None else checked_delays(value)


def _echoes(value: object) -> object:
    if value is None or (isinstance(value, str) and value.lower() == "all"):
        return value and "all"
    numbers = list(value) if isinstance(value, list | tuple) else []
    if not numbers or any(type(n) is not int or n < 1 or numbers.count(n) > 1 for n in numbers):
        raise ValueError('give "all", or a list of different echoes, counted from 1, as in [1, 2]')
    return numbers


_Width: TypeAlias = Annotated[float, Field(ge=0, le=100)]
_Widths: TypeAlias = Annotated[tuple[_Width, _Width, _Width], BeforeValidator(_for_each_axis)]
_Sizes: TypeAlias = Annotated[
    tuple[PositiveFloat, PositiveFloat, PositiveFloat], BeforeValidator(_for_each_axis)
]
_FileOrWord: TypeAlias = Annotated[Any, PlainValidator(_file_or_word)]


class StudyTables(Settings):
    version: PositiveInt = STUDY_VERSION
    """The version of the study format."""
    align: bool = True
    """Whether alignment is measured, and corrected where that is sure."""
    channels: dict[str, dict[str, Any]]
    """A table for each acquisition, such as [channels.pet]."""
    guides: dict[str, dict[str, Any]] = {}  # noqa: RUF012  (pydantic copies defaults)
    """A table for each finished image that steers the prior."""
    prior: dict[str, Any] = {}  # noqa: RUF012
    """The prior's name and parameters."""
    solver: dict[str, Any] = {}  # noqa: RUF012
    """The solver's name and parameters."""


class Placed(Settings):
    transform: Annotated[list[list[float]] | None, BeforeValidator(_matrix)] = None
    """A rigid 4 × 4 matrix from its positions to the study's, or an ITK transform file."""
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Moves it in patient space, by [left, posterior, superior] millimetres."""
    register_to: str | None = None
    """The channel or guide to which it is registered rigidly."""

    @property
    def is_placed(self) -> bool:
        """Whether the user said where it lies, even if only that it stays."""
        return bool(self.transform or self.register_to or "offset_mm" in self.model_fields_set)


class ChannelKind(Settings):
    modality: Literal["pet", "mr"]
    """The kind of data, "pet" or "mr"."""


class _ChannelTable(Placed, ChannelKind):
    data: InputPath
    """The path of the measured data: PET prompts or MR k-space."""
    backend: str = "native"
    """Who computes projections or non-uniform Fourier transforms."""
    initial: Any = None
    """A first image: a path, or a table like a guide's."""
    model: Any = None
    """A plugin that builds or changes the channel: a name, a table, or a list of those."""


class PetTable(_ChannelTable):
    norm: InputPath | None = None
    """A sinogram of detection efficiencies, or the scanner's norm file."""
    inverse_norm: InputPath | None = None
    """A sinogram of correction factors, 1 / efficiency, in place of norm."""
    mu_map: Any = None
    """An image of attenuation on any grid: a path, a table, or a list of those to sum."""
    background: InputPath | None = None
    """A sinogram of expected scattered and random counts together."""
    additive_term: InputPath | None = None
    """The background as STIR and PETRIC store it, which norm and attenuation multiply."""
    randoms: _FileOrWord = None
    """A sinogram of expected randoms, or "none". By default they come from the delayeds."""
    delayeds: InputPath | None = None
    """A sinogram of delayed coincidences, for data that does not bring its own."""
    scatter: _FileOrWord = None
    """A sinogram of expected scatter, the backend that estimates it, or "none". By default it is
    estimated for a scanner's own files that have a μ-map."""
    motion: _FileOrWord = None
    """For list mode: "auto" finds a head's motion from the counts, and corrects it; or a file with
    its trace; or "none". For a scanner's own files it is "auto" by default."""
    frames: Annotated[Any, PlainValidator(checked_frames)] = None
    """For list mode: time frames, as in "6x10,4x60,5x300" seconds, or a list of [start, end]."""
    psf_fwhm_mm: _Widths = (0.0, 0.0, 0.0)
    """The width of a Gaussian point-spread function: one number, or [z, y, x]. For a scanner's own
    files it is the published one by default."""
    shape: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """The image's voxels [z, y, x]. By default it covers what the sinogram sees."""
    voxel_size_mm: _Sizes | None = None
    """One number, or [z, y, x]. By default half a ring deep and one bin wide."""
    grid_offset_mm: tuple[float, float, float] | None = None
    """Moves the voxels, and not the patient, by [left, posterior, superior] millimetres."""
    patient_position: PatientPosition | None = None
    """How the patient lay, for headers that do not say."""
    mirrored: bool | None = None
    """Whether the sinograms are mirrored in x and z, as those that STIR makes of GE's raw data."""
    calibration_factor: Annotated[float, Field(gt=1e-12, lt=1e18)] | Literal["none"] | None = None
    """Positrons per second and millilitre, for one count per millimetre and second; or "none". For
    a scanner's own files it is that of the norm by default."""
    dead_time: bool | None = None
    """Whether it is corrected. By default it is, for a scanner's own files that hold singles."""
    skip_air: bool | None = None
    """Whether the air around the activity is left at zero, which is much quicker. By default it is,
    for a scanner's own files."""
    injected_mbq: Annotated[float, Field(ge=1e-3, le=1e5)] | None = None
    """The activity at the time of the injection, in place of the header's."""
    weight_kg: Annotated[float, Field(ge=1e-3, le=700)] | None = None
    """The patient's, for SUV, in place of the header's."""
    decay_to: DecayReference | None = None
    """The moment whose activity the image shows; by default the start of the scan."""
    duration_s: Annotated[float, Field(ge=1e-3, le=1e7)] | None = None
    """This and the next five replace what the header says; see `PetScan`."""
    start_s: float | None = None
    uptake_s: float | None = None
    half_life_s: PositiveFloat | None = None
    branching_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    energy_window_kev: tuple[PositiveFloat, PositiveFloat] | None = None

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if isinstance(self.randoms, str) and self.randoms != "none":
            raise ValueError(f"randoms cannot be '{self.randoms}'. Give a sinogram, or \"none\"")
        if isinstance(self.motion, str) and self.motion not in ("auto", "none"):
            raise ValueError(f'motion cannot be \'{self.motion}\'. Give a trace, "auto" or "none"')
        if self.delayeds and (self.randoms or self.background):
            raise ValueError("delayeds would go unused beside randoms or background. Give one")
        for key in _OF_THE_WHOLE_SCAN if self.frames else ():
            if isinstance(getattr(self, key), Path | float):
                raise ValueError(
                    f"{key} is of the whole scan, and each frame needs its own. Remove it"
                )
        if self.norm and self.inverse_norm:
            raise ValueError("norm and inverse_norm are one thing, each way up. Give one")
        if self.additive_term and (
            self.background or self.randoms or self.delayeds or self.scatter
        ):
            raise ValueError(
                "additive_term holds all the randoms and scatter. Remove the other keys for those"
            )
        if self.skip_air and self.backend != "native":
            raise ValueError('skip_air needs backend = "native". Remove one of the two')
        if (window := self.energy_window_kev) and not window[0] < 511 < window[1]:
            raise ValueError("energy_window_kev must hold 511. Give [lower, upper]")
        return self


class MrTable(_ChannelTable):
    coil_maps: InputPath | None = None
    """A .npy array (coil, z, y, x), or BART's .cfl. By default the maps are estimated."""
    virtual_coils: PositiveInt | None = None
    """Compresses the coils to this many, which is faster."""
    gradient_delays: Annotated[Any, PlainValidator(_delays)] = None
    """Of radial spokes: "auto" (the default), "none", or [y, x, yx] in samples."""
    follow_phase: bool | None = None
    """Whether priors are kept from seeing a phase that changes quickly. By default they are."""
    widen: bool | None = None
    """Whether the model reaches faint tissue, and any outside the image. By default it does."""
    calibration: Any = None
    """Another scan, from which the coil maps are estimated: a path, or a table with its data."""
    echoes: Annotated[Any, PlainValidator(_echoes)] = None
    """Makes a channel of each echo, named NAME-1, NAME-2 and so on: "all", or a list from 1."""
    coils_from_contrast: NonNegativeInt | None = None
    """The contrast of the same file that gives the whitening, compression and coil maps."""

    @model_validator(mode="after")
    def _has_one_source_of_maps(self) -> Self:
        if self.coil_maps and self.calibration:
            raise ValueError("calibration would go unused beside coil_maps. Give one")
        return self


class CalibrationTable(Settings):
    data: InputPath
    """The path of the k-space of a scan with the same coils."""


class GuideTable(Placed):
    image: InputPath
    """The path of the image."""


class MuMapTable(GuideTable):
    unit: MuUnit | None = None
    """That of its values. By default the file's own, or else 1/cm."""
