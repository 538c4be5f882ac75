"""Arrays carry no geometry, so the study file states it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, field_validator, model_validator

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .containers import load_array, load_arrays

_Millimetres = Annotated[float, Field(ge=0.01)]  # less is surely metres
_MOST_COILS = 128
_TOWARDS = dict(zip("LPSRAI", np.r_[np.eye(3), -np.eye(3)], strict=True))


class ArrayReader(petmr.Reader):
    """Cartesian k-space, centred and zero where unsampled; or samples with their trajectory."""

    suffixes = (".npy", ".npz", ".mat")

    axes: tuple[Literal["coil", "z", "y", "x", "readout", "sample"], ...]
    """The array's axes in order, such as ["coil", "y", "x"] for Cartesian data or ["coil",
    "readout", "sample"] for data with a trajectory."""
    voxel_size_mm: tuple[_Millimetres, _Millimetres, _Millimetres]
    """The voxel size [z, y, x]; in 2D, z is the slice thickness."""
    orientation: Annotated[str, Field(pattern="^[LRAPSI]{3}$")] | None = None
    """Where the z, y and x axes point, as in "SPL": superior, posterior, left."""
    centre_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position [left, posterior, superior] of voxel N // 2."""
    variable: str | None = None
    """The name of the k-space in a .npz or .mat file."""
    trajectory: petmr.InputPath | None = None
    """A file with the data's axes but no coil: complex kx + i ky, or real with a last axis
    (ky, kx) or (kz, ky, kx)."""
    trajectory_variable: str | None = None
    """The name of the trajectory in a .npz or .mat file; without `trajectory`, in the data's."""
    trajectory_unit: petmr.TrajectoryUnit | None = None
    """Needed unless the trajectory reaches ±0.5."""
    shape: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """The image's voxels [z, y, x], for data with a trajectory."""
    noise: petmr.InputPath | None = None
    """A file with a noise scan (coil, sample), for pre-whitening."""

    @field_validator("orientation")
    @classmethod
    def _spans_space(cls, letters: str | None) -> str | None:
        if letters and not np.linalg.det([_TOWARDS[letter] for letter in letters]):
            raise ValueError("give one letter from each of L/R, A/P and S/I")
        return letters

    @model_validator(mode="after")
    def _axes_fit_the_sampling(self) -> Self:
        spatial = set(self.axes) - {"coil"}
        if len(set(self.axes)) < len(self.axes):
            raise ValueError("axes names an axis twice. Name each once")
        if not self._has_trajectory:
            if spatial not in ({"y", "x"}, {"z", "y", "x"}) or self.shape:
                raise ValueError(
                    'Cartesian data has the axes "y" and "x", perhaps "z" and "coil", and no '
                    "shape. For other data, give its trajectory"
                )
        elif spatial not in ({"sample"}, {"readout", "sample"}) or not self.shape:
            raise ValueError(
                'data with a trajectory has the axis "sample", perhaps "readout" and "coil", and '
                "needs the image's shape [z, y, x]"
            )
        return self

    @property
    def _has_trajectory(self) -> bool:
        return bool(self.trajectory or self.trajectory_variable)

    def read(self, path: Path) -> petmr.KSpace:
        array = load_array(path, self.variable, "Set variable to one of them.")
        if not np.iscomplexobj(array):
            raise InputError("holds real numbers, and k-space is complex. Save it with its phase.")
        if array.ndim != len(self.axes):
            raise InputError(
                f"has shape {array.shape}, but axes names {len(self.axes)} axes. Name each one."
            )
        if self.shape:
            shape: tuple[int, ...] = self.shape
            samples = _arranged(array, self.axes, ("coil", "readout", "sample"))
            trajectory = self._read_trajectory(path, array.shape, shape)
        else:
            array = _arranged(array, self.axes, ("coil", "z", "y", "x"))
            shape, measured = array.shape[1:], np.asarray(array.any(axis=0))
            if not measured.any():
                raise InputError("is zero everywhere. Check that it is the right file.")
            samples = array[:, measured]
            trajectory = (np.argwhere(measured) - np.array(shape) // 2) / shape
            if (measured.any(axis=2) == measured.all(axis=2)).all():  # whole readouts
                samples = samples.reshape(len(samples), -1, shape[2])
                trajectory = trajectory.reshape(-1, shape[2], 3)
        if len(samples) > _MOST_COILS:
            raise InputError(f"would have {len(samples)} coils. Check the order of axes.")
        if self.orientation is None:
            petmr.warn(
                f"the orientation of {path.name} is not given: axial is assumed, so left and "
                'right may be wrong. To confirm it, set orientation = "SPL".'
            )
        directions = [_TOWARDS[letter] for letter in self.orientation or "SPL"]
        grid = petmr.Grid.centred(shape, self.voxel_size_mm, self.centre_mm, directions)
        noise = (
            None if self.noise is None else load_array(self.noise, None, "Save the noise alone.")
        )
        return petmr.KSpace(samples, trajectory, grid, noise)

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any]:
        return {
            "kind": "arrays",
            "arrays": {
                name: {"shape": list(array.shape), "dtype": array.dtype.name}
                for name, array in load_arrays(path).items()
            },
            "note": "A study file must give the axes and geometry: see petmr plugins arrays.",
        }

    def companions(self, path: Path) -> list[Path]:
        return [other for other in (self.trajectory, self.noise) if other]

    def _read_trajectory(
        self, path: Path, data_shape: tuple[int, ...], shape: tuple[int, ...]
    ) -> Array:
        cure = "Set trajectory_variable to one of them."
        k = load_array(self.trajectory or path, self.trajectory_variable, cure)
        stored_shape = k.shape
        if np.iscomplexobj(k):
            k = np.stack([k.imag, k.real], axis=-1)
        sizes = {axis: n for axis, n in zip(self.axes, data_shape, strict=True) if axis != "coil"}
        if k.shape[:-1] != tuple(sizes.values()) or k.shape[-1] not in (2, 3):
            raise InputError(
                f"the trajectory has shape {stored_shape} but the data needs "
                f"{tuple(sizes.values())}: complex, or with a last axis of 2 or 3."
            )
        if k.shape[-1] == 2:
            if shape[0] > 1:
                raise InputError("the trajectory is 2D but shape is 3D. Give shape = [1, y, x].")
            k = np.concatenate([np.zeros_like(k[..., :1]), k], axis=-1)
        k = _arranged(k, (*sizes, "k"), ("readout", "sample", "k"))
        return petmr.to_cycles_per_voxel(k, self.trajectory_unit, shape)


def _arranged(array: Array, axes: tuple[str, ...], order: tuple[str, ...]) -> Array:
    """`array`, whose axes are `axes`, with the axes `order`; missing ones get length 1."""
    missing = [axis for axis in order if axis not in axes]
    labels = [*axes, *missing]
    return array.reshape(array.shape + (1,) * len(missing)).transpose([*map(labels.index, order)])
