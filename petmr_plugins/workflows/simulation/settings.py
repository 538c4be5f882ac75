"""What `petmr simulate` can be told."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from ...base.settings import InputPath, PerChannel, Settings

RECIPE_FORMAT, RECIPE_VERSION = "petmr-simulation", 1
PAIR_FILES = ("pet.nii.gz", "mr.nii.gz")

_Millimetres = Annotated[float, Field(ge=0.4, le=12)]
_Share = Annotated[float, Field(ge=0, lt=1)]
_Acceleration = Annotated[float, Field(ge=1, le=200)]


class Simulation(Settings):
    """A study from the built-in phantom, a label map, or a pair of images."""

    labels: InputPath | None = None
    """A label map of a head, with FreeSurfer's numbers."""
    pet: InputPath | None = None
    """An image of activity, aligned with `mr`."""
    mr: InputPath | None = None
    """An MR image."""
    channels: tuple[Literal["pet", "t1", "t2", "mr"], ...] | None = None
    """Which to simulate. By default pet, t1 and t2; or from a pair, pet and mr."""
    dimensions: Literal[2, 3] = 3
    """2 gives one axial slice."""
    height_mm: float = 0.0
    """The slice, or the slab's middle, above the middle of the anatomy."""
    slab_mm: Annotated[float, Field(ge=4, le=260)] | None = None
    """The thickness that is scanned in 3D. By default all of it, up to 260."""
    voxel_mm: PerChannel[_Millimetres] | None = None
    """By default 2.086 for PET, as on the mMR, and 1.5 for MR."""
    counts: Annotated[float, Field(ge=100, le=1e11)] | None = None
    """PET prompts. By default 250,000 for each millimetre of the slab, or a million in 2D."""
    scatter: _Share = 0.3
    """Its share of the prompts."""
    randoms: _Share = 0.1
    """Their share of the prompts."""
    psf_fwhm_mm: Annotated[float, Field(ge=0, le=30)] = 4.5
    """PET's resolution."""
    tof_fwhm_ps: Annotated[float, Field(ge=50, le=2000)] | None = None
    """PET's timing resolution. By default there is no time of flight."""
    coils: Annotated[int, Field(ge=1, le=64)] = 5
    """MR receive coils."""
    sampling: PerChannel[Literal["cartesian", "radial", "radial-mask"]] | None = None
    """By default radial (a stack of stars) for t2, and else Cartesian lines of varying density.
    A radial mask has the points of the Cartesian grid that lie nearest to the spokes."""
    acceleration: PerChannel[_Acceleration] | None = None
    """Full sampling over what is measured; in radial data, full is as many spokes as the image is
    wide. By default 6 for Cartesian lines, or 3 in 2D; and 7 for spokes, or 5 in 2D."""
    spokes: PerChannel[PositiveInt] | None = None
    """Replaces the acceleration of radial data."""
    snr: PerChannel[Annotated[float, Field(ge=0.1, le=1e6)]] = 15.0
    """Of bright tissue in MR, were it fully sampled."""
    phase: Literal["realistic", "smooth"] = "realistic"
    """Of MR. Realistic adds an echo that is off centre and, but for t2, the field that air and
    tissue distort. Release 0.1.0 drew it smooth."""
    lesions: PerChannel[Annotated[int, Field(ge=0, le=20)]] | None = None
    """How many show in that channel alone. By default one in each but t2."""
    lesion_mm: Annotated[float, Field(ge=2, le=60)] = 11.0
    """Their diameter."""
    lesion_contrast: PerChannel[Annotated[float, Field(ge=0, le=100)]] | None = None
    """Their value over that of the tissue that they replace. By default 6 for PET, 1.8 for MR."""
    shift_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Misalignment: how far [left, posterior, superior] the patient lay off during PET."""
    turn_degrees: Annotated[float, Field(ge=-45, le=45)] = 0.0
    """Misalignment: how far the patient was turned about the long axis during PET."""
    seed: NonNegativeInt = 0
    """Of the noise alone: the truth and the sampling stay the same."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.pet is None) != (self.mr is None) or (self.labels and self.pet):
            raise ValueError("give either labels, or both pet and mr, or none of them")
        if self.scatter + self.randoms > 0.95:
            raise ValueError("scatter and randoms leave no true counts. Keep their sum under 0.95")
        if not self.names or not set(self.names) <= set(self._available):
            raise ValueError(f"channels must be some of: {', '.join(self._available)}")
        if self.tof_fwhm_ps and "pet" not in self.names:
            raise ValueError("tof_fwhm_ps is for PET. Add pet to channels, or remove it")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return self._available if self.channels is None else tuple(dict.fromkeys(self.channels))

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.labels, self.pet, self.mr) if path]

    @property
    def _available(self) -> tuple[str, ...]:
        return ("pet", "mr") if self.pet else ("pet", "t1", "t2")


class Undersampling(Settings):
    """Single-coil radial k-space of a finished MR image, with the paired PET image as a guide."""

    pair: InputPath
    """A folder that petmr pair wrote."""
    slice: NonNegativeInt | None = None
    """One slice, as pairs.csv numbers them. By default the volume, with the same spokes in each
    partition."""
    sampling: Literal["radial", "radial-mask"] = "radial-mask"
    """True spokes, or the points of the Cartesian grid that lie nearest to them."""
    spokes: Annotated[int, Field(ge=1, le=2000)] = 60
    """At even angles."""
    snr: Annotated[float, Field(ge=0.1, le=1e6)] | None = None
    """Of bright tissue, were it fully sampled. By default no noise is added."""
    seed: NonNegativeInt = 0
    """Of that noise."""

    @property
    def files(self) -> list[Path]:
        return [self.pair / name for name in PAIR_FILES]


class Thinning(Settings):
    """A study with less of another study's data."""

    thin: InputPath
    """The study file."""
    dose: PerChannel[Annotated[float, Field(gt=0, le=1)]] = 1.0
    """The share of the PET counts to keep."""
    acceleration: PerChannel[_Acceleration] = 1.0
    """The factor by which MR readouts become fewer."""
    seed: NonNegativeInt = 0
    """Of which counts and lines are kept."""
