"""The check that a prior takes no change of phase for anatomy."""

import warnings
from dataclasses import replace

import numpy as np

from ...base.errors import PetmrWarning
from ...model.channel import Channel
from ...model.priors import Prior
from ...model.study import Study
from ...running.reconstruction import reconstruct
from .findings import Fault

_RADIANS_PER_VOXEL, _LEAST_KEPT = 0.6, 0.9


def check_phase(prior: Prior, study: Study) -> None:
    """The same data, but for a phase that winds along x."""
    channels = {name: each for name, each in study.channels.items() if each.modality == "mr"}
    with warnings.catch_warnings(action="ignore", category=PetmrWarning):
        flat, wound = (
            reconstruct(replace(study, channels={**study.channels, **changed}), prior)
            for changed in ({}, {name: _wound(each) for name, each in channels.items()})
        )
    for name, channel in channels.items():
        body = np.abs(channel.pilot()) > channel.intensity / 2
        kept = np.abs(wound[name].array[body]).sum() / np.abs(flat[name].array[body]).sum()
        if kept < _LEAST_KEPT:
            raise Fault(
                f"'{name}' keeps {kept:.0%} of its brightness. A run takes such a phase out of the "
                "images that a prior sees: leave minds_phase true, and use the study that is given"
            )


def _wound(channel: Channel) -> Channel:
    body = channel.pilot()
    turn = np.exp(1j * _RADIANS_PER_VOXEL * np.arange(body.shape[2]))
    data = channel.data + channel.operator((body * (turn - 1)).astype(np.complex64))
    return replace(channel, data=data, follows_phase=True)
