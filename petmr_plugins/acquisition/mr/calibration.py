"""A fully sampled, Cartesian centre of k-space, from which coil maps can be learned."""

from itertools import islice, product

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...maths.conjugate_gradient import conjugate_gradient
from ...maths.operators.base import Diagonal
from ...maths.operators.padding import centred
from ...model.data.sampling import lattice_axes
from .direct import DirectTransform
from .encoding import Sense
from .fourier import Fourier

_WIDTH = 24
_NARROWEST = 8
_GRIDDED_WIDTH = 16
"""Narrower, because spokes soon leave gaps, and streaks would pass for signal."""
_GRIDDING_MARGIN = 8
_GRIDDING_STEPS = 20
_GRIDDING_DAMPING = 0.1
"""Of the Nyquist density. Without it, measured spokes that disagree blow up in the gaps."""


def calibration_region(samples: Array, trajectory: Array, shape: tuple[int, ...]) -> Array:
    """(coil, z, y, x), from samples (coil, sample) at (sample, 3)."""
    steps = trajectory * shape
    if len(lattice_axes(trajectory, shape)) == 3:
        return _measured(samples, np.rint(steps).astype(np.int64), shape)
    return _gridded(samples, steps, shape)


def is_free_of_streaks(trajectory: Array, shape: tuple[int, ...]) -> bool:
    """Whether the samples (sample, 3) leave no gaps in a calibration region."""
    if not (free := sorted({0, 1, 2} - set(lattice_axes(trajectory, shape)))):
        return True
    steps, reach = (trajectory * shape)[:, free], _WIDTH // 2
    near = steps[np.linalg.norm(steps, axis=1) < reach]
    is_hit = np.zeros((2 * reach + 1,) * len(free), bool)
    is_hit[tuple(np.rint(near + reach).astype(int).T)] = True
    radii = np.linalg.norm(np.indices(is_hit.shape) - reach, axis=0)
    return bool(is_hit[np.abs(radii - reach + 2) < 1].mean() > 0.98)


def _measured(samples: Array, steps: Array, shape: tuple[int, ...]) -> Array:
    """The largest centred box in which every position was measured."""
    box = tuple(min(_WIDTH, size) for size in shape)
    place = steps + np.array(box) // 2
    inside = ((place >= 0) & (place < box)).all(axis=1)
    index = tuple(place[inside].T)
    counts, sums = np.zeros(box), np.zeros((*box, len(samples)), np.complex64)
    np.add.at(counts, index, 1)
    np.add.at(sums, index, samples[:, inside].T)
    candidates = product(*(range(min(_NARROWEST, size), size + 1) for size in box))
    for sizes in sorted(candidates, key=np.prod, reverse=True):
        region = centred(sizes, box)
        if counts[region].all():
            return np.moveaxis(sums[region] / counts[region][..., None], -1, 0)
    raise InputError(
        f"the centre of k-space has no fully sampled region {_NARROWEST} lines wide, so coil maps "
        "cannot be estimated. Include the calibration lines, or give coil_maps."
    )


def _gridded(samples: Array, steps: Array, shape: tuple[int, ...]) -> Array:
    """The centre of the spectra of small coil images, fitted to the central samples.

    The transform is exact, so the coil maps are the same for every backend.
    """
    from scipy import fft

    small = tuple(min(_GRIDDED_WIDTH + _GRIDDING_MARGIN, size) for size in shape)
    central = ((steps >= -(np.array(small) // 2) - 0.01) & (steps < np.array(small) / 2)).all(
        axis=1
    )
    if not central.any():
        raise InputError(
            "the trajectory misses the centre of k-space, so coil maps cannot be estimated. "
            "Check the trajectory, or give coil_maps."
        )
    single = Sense(Fourier(steps[central] / small, small, DirectTransform), np.ones((1, *small)))
    damped = single.gram + Diagonal(np.full(small, _GRIDDING_DAMPING))
    images = []
    for coil in samples[:, None, central]:
        fits = conjugate_gradient(damped, np.zeros(small, np.complex64), single.H(coil))
        images.append(next(islice(fits, _GRIDDING_STEPS - 1, None)))
    axes = (1, 2, 3)
    spectra = fft.fftshift(fft.fftn(fft.ifftshift(images, axes), axes=axes), axes)
    return spectra[:, *centred(tuple(min(_GRIDDED_WIDTH, size) for size in shape), small)]
