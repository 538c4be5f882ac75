"""Coil maps from a scan's own centre of k-space."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...model.data.kspace import KSpace
from ...model.data.sampling import lattice_axes
from .calibration import calibration_region, is_free_of_streaks
from .espirit import espirit_maps


def estimated_maps(
    data: KSpace, mixing: Array, unmixing: Array, *, widen: bool, noise_std: float = 0.0
) -> list[Array]:
    """One set, or two, for the coils that `mixing` makes."""

    def estimate(readouts: Array | slice, shape: tuple[int, ...]) -> list[Array]:
        samples = mixing @ data.samples[:, readouts].reshape(len(data.samples), -1)
        trajectory = data.trajectory[readouts].reshape(-1, 3)
        reaches = widen and is_free_of_streaks(trajectory, shape)  # they would pass for tissue
        is_measured = widen and len(lattice_axes(trajectory, shape)) == 3  # gridding rescales noise
        region = calibration_region(samples, trajectory, shape)
        return espirit_maps(region, shape, widen=reaches, noise_std=noise_std * is_measured)

    depth, *plane = data.grid.shape
    if data.slices is None:
        sets = estimate(slice(None), data.grid.shape)
    else:
        slices = [estimate(data.slices == z, (1, *plane)) for z in range(depth)]
        none = np.zeros_like(slices[0][0])
        sets = [
            np.concatenate([[*each, none][index] for each in slices], axis=1)
            for index in range(max(map(len, slices)))
        ]
    if not sets[0].any():
        raise InputError(
            "no coil maps could be estimated from the centre of k-space. Check that the k-space "
            "is centred and that its axes are in the right order, or give coil_maps."
        )
    orthonormalise_as_measured(sets, unmixing)
    return sets


def orthonormalise_as_measured(sets: list[Array], unmixing: Array) -> None:
    """In the physical coils, so that shading ignores the noise and is a root sum of squares."""
    for maps in sets:
        if maps is not sets[0]:
            pairs = (
                np.tensordot(r, sets[0], 1).conj() * np.tensordot(r, maps, 1) for r in unmixing
            )
            maps -= sum(pairs) * sets[0]
        norm = np.sqrt(sum(np.abs(np.tensordot(row, maps, 1)) ** 2 for row in unmixing))
        maps *= 1 / np.where(norm > 0, norm, 1)
