"""Measuring and whitening receiver noise."""

import math

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...model.data.kspace import KSpace

_OUTER_FRACTION = 0.1


def whitening(kspace: KSpace) -> tuple[Array, float]:
    """A matrix (coil, coil) that makes the noise white, and the noise level that it leaves.

    The mean noise power is kept, so the data keeps its unit. Without a noise scan the coils are
    taken as independent and alike, and the level comes from the edge of k-space.
    """
    coils = len(kspace.samples)
    if kspace.noise is None:
        return np.eye(coils, dtype=np.complex64), _level_at_the_edge(kspace)
    noise = kspace.noise.astype(np.complex128)
    powers, modes = np.linalg.eigh(noise @ noise.conj().T / noise.shape[1])
    if powers[0] < 1e-9 * powers[-1]:
        raise InputError(
            f"the noise scan ({noise.shape[1]} samples) shows no noise in some of the {coils} "
            "coils. Remove dead or duplicated coils, or give a longer noise scan."
        )
    matrix = (modes * np.sqrt(powers.mean() / powers)) @ modes.conj().T
    return matrix.astype(np.complex64), math.sqrt(powers.mean())


def _level_at_the_edge(kspace: KSpace) -> float:
    radius = np.linalg.norm(kspace.trajectory, axis=-1)
    outer = np.abs(kspace.samples[:, radius >= np.quantile(radius, 1 - _OUTER_FRACTION)])
    # The median of a Rayleigh distribution, which the signal that is left disturbs least.
    level = float(np.median(outer)) / math.sqrt(math.log(2))
    return max(level, 1e-7 * float(np.abs(kspace.samples).max()))
