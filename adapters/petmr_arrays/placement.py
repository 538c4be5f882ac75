"""Arrays carry no geometry, so the study file states it."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, field_validator

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

_Millimetres = Annotated[float, Field(ge=0.01)]  # less is surely metres
_MOST_COILS = 128


class PlacingReader(petmr.Reader):
    voxel_size_mm: tuple[_Millimetres, _Millimetres, _Millimetres]
    """The voxel size [z, y, x]; in 2D, z is the slice thickness."""
    orientation: str | None = None
    """Where the z, y and x axes point, as in "SPL": superior, posterior, left."""
    centre_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position [left, posterior, superior] of voxel N // 2."""
    trajectory_unit: petmr.TrajectoryUnit | None = None
    """Needed unless the trajectory reaches ±0.5."""
    shape: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """The image's voxels [z, y, x], for data with a trajectory."""
    contrast: NonNegativeInt | None = None
    """The echo, counted from 0, where there are several."""

    @field_validator("orientation")
    @classmethod
    def _spans_space(cls, letters: str | None) -> str | None:
        if letters is not None:
            petmr.Grid.centred((1, 1, 1), 1, directions=letters)
        return letters

    def _chosen(self, echoes: Array) -> Array:
        """From an array with the contrasts first."""
        if (self.contrast is None and len(echoes) > 1) or (self.contrast or 0) >= len(echoes):
            raise InputError(
                f"holds the contrasts 0 to {len(echoes) - 1}. Choose one with the key contrast; "
                "or, in a study, list its echoes from 1."
            )
        return echoes[self.contrast or 0]

    def _cartesian(
        self, path: Path, array: Array, noise: Array | None, *, is_stack: bool
    ) -> petmr.KSpace:
        """From (coil, z, y, x), centred and zero where unsampled. In a stack, z counts slices."""
        shape, measured = array.shape[1:], np.asarray(array.any(axis=0))
        if not measured.any():
            raise InputError("is zero everywhere. Check that it is the right file.")
        samples = array[:, measured]
        places: Array = np.argwhere(measured)
        if (measured.any(axis=2) == measured.all(axis=2)).all():  # whole readouts
            samples = samples.reshape(len(samples), -1, shape[2])
            places = places.reshape(-1, shape[2], 3)
        trajectory, slices = (places - np.array(shape) // 2) / shape, None
        if is_stack and shape[0] > 1:
            trajectory[..., 0], slices = 0, places.reshape(len(places), -1)[:, 0]
        return petmr.KSpace(
            samples, trajectory, self._grid(path, shape, len(samples)), noise, slices=slices
        )

    def _grid(self, path: Path, shape: tuple[int, ...], coils: int) -> petmr.Grid:
        if coils > _MOST_COILS:
            raise InputError(f"would have {coils} coils. Check the order of axes.")
        if self.orientation is None:
            petmr.warn(
                f"the orientation of {path.name} is not given: axial is assumed, so left and "
                'right may be wrong. To confirm it, set orientation = "SPL".'
            )
        return petmr.Grid.centred(
            shape, self.voxel_size_mm, self.centre_mm, self.orientation or "SPL"
        )
