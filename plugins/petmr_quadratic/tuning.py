"""Defaults derived from each channel's noise and sampling."""

from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr


class Kernel(NamedTuple):
    sigma: float
    smoothing_mm: float


def proximity(neighbours: petmr.Neighbourhood) -> petmr.Array:
    """ξ: 1 / distance, and 1 for the nearest neighbours."""
    distances = neighbours.distances_mm
    return distances.min(initial=np.inf) / distances


def smoothing_weight(channel):
    return channel.curvature / channel.snr


def guided_weight(channel):
    return channel.curvature / channel.snr


def channel_kernel(channel):
    return Kernel(0.1, 2.0)


def guide_kernel(image):
    return Kernel(0.05, 0.0)
