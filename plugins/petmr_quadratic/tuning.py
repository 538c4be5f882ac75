"""Defaults derived from each channel's noise and sampling."""

import math
from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr

_PLAIN_WEIGHT = 1.5
_GUIDED_WEIGHT = {"pet": 8.0, "mr": 8.0}
_SIGMA = {"pet": 0.17, "mr": 0.1}
_SMOOTHING_VOXELS = {"pet": 1.7, "mr": 1.5}
_LEAST_SIGMA = 0.045
_MEDIAN_STEP = 0.954  # the median of |a − b|, for independent standard normal a and b


class Kernel(NamedTuple):
    sigma: float
    smoothing_mm: float


def proximity(neighbours: petmr.Neighbourhood) -> petmr.Array:
    """ξ: 1 / distance, and 1 for the nearest neighbours."""
    distances = neighbours.distances_mm
    return distances.min(initial=np.inf) / distances


def smoothing_weight(channel: petmr.Channel) -> float:
    """β of the plain quadratic prior."""
    return _PLAIN_WEIGHT * channel.curvature / channel.snr


def guided_weight(channel: petmr.Channel) -> float:
    """β of a prior that spares edges, and so can be firmer."""
    return _GUIDED_WEIGHT[channel.modality] * channel.curvature / channel.snr


def channel_kernel(channel: petmr.Channel) -> Kernel:
    return _kernel(channel.grid, channel.snr, channel.modality)


def guide_kernel(guide: petmr.Image) -> Kernel:
    """As for an MR channel, with the noise read from differences of neighbours in the body."""
    values = guide.magnitude().array
    axis = int(np.argmax(values.shape))
    body = np.abs(np.delete(values, 0, axis)) > guide.intensity / 2
    steps = np.abs(np.diff(values, axis=axis))[body]
    noise = float(np.median(steps)) / _MEDIAN_STEP if steps.size else 0.0
    return _kernel(guide.grid, guide.intensity / max(noise, 1e-6 * guide.intensity), "mr")


def _kernel(grid: petmr.Grid, snr: float, modality: str) -> Kernel:
    sigma = math.hypot(_SIGMA[modality] / math.sqrt(snr), _LEAST_SIGMA)
    return Kernel(sigma, _SMOOTHING_VOXELS[modality] * float(grid.voxel_size_mm.min()))
