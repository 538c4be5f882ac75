"""Defaults, derived from each channel's noise and sampling through `Channel.snr`.

β = constant × curvature / snr. Like a total-variation weight, it then grows against the data term
in proportion to the noise. σ must exceed the noise that is left in a regularised image, which
falls about as 1 / √snr, and the variation within one tissue, which does not fall.

The constants come from simulated heads. ``benchmarks/defaults.py`` shows what settings trade.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

import petmr_plugins as petmr

Strength = Annotated[float, Field(ge=0, le=1e6)]

_PLAIN_WEIGHT = 2.0
_GUIDED_WEIGHT = {"pet": 7.0, "mr": 8.0}
_NOISE_SIGMA = {"pet": 0.11, "mr": 0.1}
_TISSUE_SIGMA = 0.045
_SMOOTHING_VOXELS = {"pet": 1.7, "mr": 1.5}
_TEXTURE_SNR, _LEAST_SHARE = 8.0, 0.3
"""From a patient's T1 and T2. With less, gaps in k-space take too many rounds to fill."""
_HIGHLIGHT = 1.5
_MEDIAN_STEP = 0.954  # the median of |a − b|, for independent standard normal a and b


def smoothing_weight(channel: petmr.Channel) -> float:
    """β of the plain quadratic prior."""
    return _PLAIN_WEIGHT * channel.prior_weight


def guided_weight(channel: petmr.Channel) -> float:
    """β of a prior that spares edges, and so can be firmer."""
    return _GUIDED_WEIGHT[channel.modality] * _thinness(channel) * channel.prior_weight


def share_for_texture(study: petmr.Study, channel: petmr.Channel, snr: float | None) -> float:
    """Of an MR channel's β. A run of the first edition of the defaults repeats as it ran."""
    snr = snr or (_TEXTURE_SNR if study.source.defaults > 1 else math.inf)
    return min(1.0, max(_LEAST_SHARE, snr / channel.snr))


def smoothing_mm(channel: petmr.Channel) -> float:
    voxels = _SMOOTHING_VOXELS[channel.modality] * _thinness(channel)
    return voxels * float(channel.grid.voxel_size_mm.min())


def channel_sigma(channel: petmr.Channel) -> float:
    return math.hypot(_NOISE_SIGMA[channel.modality] / math.sqrt(channel.snr), _TISSUE_SIGMA)


def compress_highlights(values: petmr.Array) -> None:
    """Make σ grow with the signal, in an MR image of unit intensity. It is changed in place.

    Next to a surface coil every step would dwarf a fixed σ. Each voxel would then cling to its one
    most similar neighbour, and the iteration would turn chaotic.
    """
    bright = values > _HIGHLIGHT
    values[bright] = _HIGHLIGHT * (1 + np.log(values[bright] / _HIGHLIGHT))


def guide_sigma(guide: petmr.Image) -> float:
    """A guide keeps its noise, which is read from differences of neighbours in the body."""
    values = guide.magnitude().array
    axis = int(np.argmax(values.shape))
    body = np.abs(np.delete(values, 0, axis)) > guide.intensity / 2
    steps = np.abs(np.diff(values, axis=axis))[body]
    noise = float(np.median(steps)) / _MEDIAN_STEP if steps.size else 0.0
    return math.hypot(noise / guide.intensity, _TISSUE_SIGMA)


def _thinness(channel: petmr.Channel) -> float:
    """A single PET slice has fewer neighbours to average its noise over, and needs more of both."""
    return 1.5 if channel.modality == "pet" and min(channel.grid.shape) == 1 else 1.0
