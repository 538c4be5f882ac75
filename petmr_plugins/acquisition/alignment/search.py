"""The shifts at which two coarse images share most information, out of all that there are.

A joint histogram for every shift at once is one cross-correlation for each pair of grey levels.
"""

import numpy as np

from ...base.arrays import Array
from ...maths.image import Image

_LEVELS = 8
_APART_VOXELS = 7


def best_shifts(small: Image, large: Image, count: int) -> list[tuple[float, Array]]:
    """Shifts of `small` in patient space, each after its merit.

    The two images have the same axes and voxels, values from 0 to 1, and NaN outside.
    """
    from scipy import fft, ndimage
    from scipy.special import xlogy

    shape = [
        fft.next_fast_len(a + b, real=True)
        for a, b in zip(small.grid.shape, large.grid.shape, strict=True)
    ]
    ones, twos = (
        [fft.rfftn(mask, shape) for mask in _levels(each.array)] for each in (small, large)
    )

    def weighted_log(counts: Array) -> Array:
        return xlogy(counts, counts)

    information, by_column = np.zeros(shape, np.float32), np.zeros((_LEVELS, *shape), np.float32)
    for one in ones:
        row = np.rint(fft.irfftn(one.conj() * np.array(twos), shape, (1, 2, 3))).clip(0)
        information += weighted_log(row).sum(axis=0) - weighted_log(row.sum(axis=0))
        by_column += row
    # This is the mutual information times the overlap, so a chance fit of two corners cannot win.
    information += weighted_log(by_column.sum(axis=0)) - weighted_log(by_column).sum(axis=0)
    peaks = np.argwhere(
        information == ndimage.maximum_filter(information, _APART_VOXELS, mode="wrap")
    )
    peaks = peaks[np.argsort(-information[tuple(peaks.T)])[:count]]
    merits = information[tuple(peaks.T)].tolist()
    peaks = np.where(peaks < large.grid.shape, peaks, peaks - shape)
    return list(
        zip(merits, large.grid.positions(peaks) - small.grid.positions((0, 0, 0)), strict=True)
    )


def shared_information(one: Array, two: Array) -> float:
    """The measure of `best_shifts`, for two arrays on one grid."""
    from scipy.special import xlogy

    first, second = (_levels(each).reshape(_LEVELS, -1) for each in (one, two))
    joint = (first @ second.T).astype(np.float64)
    terms = [xlogy(n, n).sum() for n in (joint, joint.sum(), joint.sum(axis=0), joint.sum(axis=1))]
    return float(terms[0] + terms[1] - terms[2] - terms[3])


def _levels(values: Array) -> Array:
    """(level, z, y, x): a mask for each band of values from 0 to 1."""
    bands = np.floor(values * _LEVELS).clip(0, _LEVELS - 1)
    return (bands == np.arange(_LEVELS).reshape(-1, 1, 1, 1)).astype(np.float32)
