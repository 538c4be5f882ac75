"""Coil compression by principal components (Huang et al., Magn. Reson. Imaging 26, 133, 2008)."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...model.data.kspace import KSpace

_SAMPLES_AT_ONCE = 2**16


def principal_coils(data: KSpace, whitening: Array, count: int) -> tuple[Array, float]:
    """The strongest `count` mixtures (coil, virtual coil) of the whitened coils, and their share
    of the energy. They are orthonormal, so the noise stays white."""
    if count < 1:
        raise InputError(f"virtual_coils is {count}. Give at least 1.")
    flat = data.samples.reshape(len(data.samples), -1)
    covariance = np.zeros((len(flat), len(flat)), np.complex128)
    for start in range(0, flat.shape[1], _SAMPLES_AT_ONCE):
        part = (whitening @ flat[:, start : start + _SAMPLES_AT_ONCE]).astype(np.complex128)
        covariance += part @ part.conj().T
    energies, modes = np.linalg.eigh(covariance)
    kept = float(energies[-count:].sum() / energies.sum())
    return modes[:, ::-1][:, :count].astype(np.complex64), kept
