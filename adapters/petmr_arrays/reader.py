"""K-space in NumPy and MATLAB files."""

from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .containers import load_array, load_arrays
from .placement import PlacingReader


class ArrayReader(PlacingReader):
    """Cartesian k-space, centred and zero where unsampled; or samples with their trajectory."""

    suffixes = (".npy", ".npz", ".mat")

    axes: tuple[Literal["coil", "slice", "z", "y", "x", "readout", "sample", "contrast"], ...]
    """The array's axes in order, such as ["coil", "y", "x"] for Cartesian data or ["coil",
    "readout", "sample"] for data with a trajectory."""
    variable: str | None = None
    """The name of the k-space in a .npz or .mat file."""
    trajectory: petmr.InputPath | None = None
    """A file with the data's axes but no coil: complex kx + i ky, or real with a last axis
    (ky, kx) or (kz, ky, kx)."""
    trajectory_variable: str | None = None
    """The name of the trajectory in a .npz or .mat file; without `trajectory`, in the data's."""
    noise: petmr.InputPath | None = None
    """A file with a noise scan (coil, sample), for pre-whitening."""

    @model_validator(mode="after")
    def _axes_fit_the_sampling(self) -> Self:
        spatial = set(self.axes) - {"coil", "contrast"}
        if len(set(self.axes)) < len(self.axes):
            raise ValueError("axes names an axis twice. Name each once")
        if not self._has_trajectory:
            if spatial not in ({"y", "x"}, {"z", "y", "x"}, {"slice", "y", "x"}) or self.shape:
                raise ValueError(
                    'Cartesian data has the axes "y" and "x", perhaps "coil" and "z" or "slice", '
                    "and no shape. For other data, give its trajectory"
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
        noise = (
            None if self.noise is None else load_array(self.noise, None, "Save the noise alone.")
        )
        if self.shape is None:
            is_stack = "slice" in self.axes
            order = ("contrast", "coil", "slice" if is_stack else "z", "y", "x")
            array = self._chosen(_arranged(array, self.axes, order))
            return self._cartesian(path, array, noise, is_stack=is_stack)
        samples = self._chosen(
            _arranged(array, self.axes, ("contrast", "coil", "readout", "sample"))
        )
        trajectory = self._read_trajectory(path, array.shape, self.shape)
        return petmr.KSpace(samples, trajectory, self._grid(path, self.shape, len(samples)), noise)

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
        k = _arranged(k, (*sizes, "k"), ("contrast", "readout", "sample", "k"))[self.contrast or 0]
        return petmr.to_cycles_per_voxel(k, self.trajectory_unit, shape, self.voxel_size_mm)


def _arranged(array: Array, axes: tuple[str, ...], order: tuple[str, ...]) -> Array:
    """`array`, whose axes are `axes`, with the axes `order`; missing ones get length 1."""
    missing = [axis for axis in order if axis not in axes]
    labels = [*axes, *missing]
    return array.reshape(array.shape + (1,) * len(missing)).transpose([*map(labels.index, order)])
