"""Patterns in which k-space is sampled."""

import numpy as np

from ...base.arrays import Array


def cartesian_lines(
    shape: tuple[int, ...], acceleration: float, rng: np.random.Generator, calibration: int = 24
) -> Array:
    """(readout, sample, 3): random lines along x, denser near a fully sampled centre."""
    sizes = np.array(shape[:2])
    steps = np.indices(shape[:2]).reshape(2, -1).T - sizes // 2
    chosen = varying_density(steps, sizes, acceleration, rng, calibration)
    trajectory = np.empty((len(chosen), shape[2], 3))
    trajectory[..., :2] = (steps[chosen] / sizes)[:, None]
    trajectory[..., 2] = (np.arange(shape[2]) - shape[2] // 2) / shape[2]
    return trajectory


def varying_density(
    steps: Array, sizes: Array, acceleration: float, rng: np.random.Generator, calibration: int
) -> Array:
    """Which of the k-space `steps` (place, axis) to keep: the centre, and fewer further out."""
    central = ((-calibration // 2 <= steps) & (steps < calibration // 2)).all(axis=1)
    rarity = 1 + (np.linalg.norm(steps / sizes, axis=1) / 0.25) ** 2
    order = np.argsort(np.where(central, 0, rng.exponential(rarity)), kind="stable")
    return np.sort(order[: max(central.sum(), round(len(steps) / acceleration))])


def stack_of_stars(shape: tuple[int, ...], spokes: int) -> Array:
    """(readout, sample, 3): the same spokes, oversampled twofold, in every partition."""
    length = 2 * max(shape[1:])
    radius = (np.arange(length) - length // 2) / length
    angle = np.arange(spokes)[:, None] * np.pi / spokes
    kz = (np.arange(shape[0]) - shape[0] // 2)[:, None, None] / shape[0]
    axes = np.broadcast_arrays(kz, radius * np.sin(angle), radius * np.cos(angle))
    return np.stack(axes, axis=-1).reshape(-1, length, 3)


def radial_mask(shape: tuple[int, ...], spokes: int) -> Array:
    """(readout, sample, 3): lines of the FFT's own points, from edge to edge of k-space."""
    length, plane = max(shape[1:]), np.array(shape[1:])
    angle = np.arange(spokes) * np.pi / spokes
    directions = np.c_[np.sin(angle), np.cos(angle)]
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    reach = (np.arange(length) - length // 2)[:, None] / length
    steps = (np.rint(directions[:, None] * reach * plane) + plane // 2) % plane - plane // 2
    trajectory = np.empty((shape[0], spokes, length, 3))
    trajectory[..., 0] = (np.arange(shape[0]) - shape[0] // 2)[:, None, None] / shape[0]
    trajectory[..., 1:] = steps / plane
    return trajectory.reshape(-1, length, 3)


RADIAL = {"radial": stack_of_stars, "radial-mask": radial_mask}
