"""The tables of a study file."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from ..pet.geometry import PatientPosition
from ..settings import InputPath, Settings

STUDY_VERSION = 1


def _for_each_axis(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,) * 3


_Width: TypeAlias = Annotated[float, Field(ge=0, le=100)]
_Widths: TypeAlias = Annotated[tuple[_Width, _Width, _Width], BeforeValidator(_for_each_axis)]
_Sizes: TypeAlias = Annotated[
    tuple[PositiveFloat, PositiveFloat, PositiveFloat], BeforeValidator(_for_each_axis)
]


class StudyTables(Settings):
    version: PositiveInt = STUDY_VERSION
    """The version of the study format."""
    channels: dict[str, dict[str, Any]]
    """A table for each acquisition, such as [channels.pet]."""
    guides: dict[str, dict[str, Any]] = {}  # noqa: RUF012  (pydantic copies defaults)
    """A table for each finished image that steers the prior."""
    prior: dict[str, Any] = {}  # noqa: RUF012
    """The prior's name and parameters."""
    solver: dict[str, Any] = {}  # noqa: RUF012
    """The solver's name and parameters."""


class _Placed(Settings):
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Moves it in patient space, by [left, posterior, superior] millimetres."""


class ChannelKind(Settings):
    modality: Literal["pet", "mr"]
    """The kind of data, "pet" or "mr"."""


class _ChannelTable(_Placed, ChannelKind):
    data: InputPath
    """The path of the measured data: PET prompts or MR k-space."""
    backend: str = "native"
    """Who computes projections or non-uniform Fourier transforms."""


class PetTable(_ChannelTable):
    norm: InputPath | None = None
    """A sinogram of detection efficiencies."""
    mu_map: InputPath | None = None
    """An image of attenuation in 1/cm, on any grid."""
    background: InputPath | None = None
    """A sinogram of expected scattered and random counts."""
    psf_fwhm_mm: _Widths = (0.0, 0.0, 0.0)
    """The width of a Gaussian point-spread function: one number, or [z, y, x]."""
    shape: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """The image's voxels [z, y, x]. By default it covers what the sinogram sees."""
    voxel_size_mm: _Sizes | None = None
    """One number, or [z, y, x]. By default half a ring deep and one bin wide."""
    patient_position: PatientPosition | None = None
    """How the patient lay, for headers that do not say."""


class MrTable(_ChannelTable):
    coil_maps: InputPath | None = None
    """A .npy array (coil, z, y, x). By default the maps are estimated from the data."""


class GuideTable(_Placed):
    image: InputPath
    """The path of the image."""
