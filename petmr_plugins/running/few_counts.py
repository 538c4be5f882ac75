"""What keeps the image of a short frame sound."""

import numpy as np

from ..acquisition.pet.extent import MATTER_PER_CM
from ..base.arrays import Array, bright_level
from ..maths.image import Image
from ..maths.operators.blur import GaussianBlur
from ..maths.resampling import resample
from ..model.channel import Channel
from ..model.noise.poisson import Poisson, PoissonFidelity

_PILOT_MM = 5.0
"""The blur of the pilot image of a million prompts."""
_NEAR_MM, _FAINT = 8.0, 0.03
_CROSSING = 0.01
_LEVELS = (0.0, 2.0)
"""More would only magnify the noise of a frame that holds next to nothing."""


def occupied_by(whole: Image, mu_map: Image | None) -> Array:
    """The voxels near any matter or any of the scan's activity. In the air, the floor at zero would
    turn a short frame's noise into activity."""
    from scipy.ndimage import binary_dilation

    if mu_map is None:  # a passing bolus may be faint in the whole scan
        return np.ones(whole.grid.shape, bool)
    smooth = GaussianBlur(whole.grid, _NEAR_MM).smooth(whole.array)
    is_taken = smooth > _FAINT * bright_level(smooth)
    is_taken |= resample(mu_map, whole.grid).array > MATTER_PER_CM
    return binary_dilation(is_taken)


def calm_pilot(channel: Channel) -> None:
    """Priors take their strength from it, and would else grow weaker as a frame grows noisier."""
    if isinstance(channel._fidelity, PoissonFidelity):
        width_mm = _PILOT_MM * (1e6 / channel.data.sum(dtype=float).clip(1e3)) ** 0.25
        channel._fidelity.smooth_pilot(GaussianBlur(channel.grid, width_mm))


def level_of(channel: Channel, image: Array) -> float:
    """The factor with which `image` gives as many trues as were counted through the patient. The
    fewer the counts, the more of them a prior takes away."""
    if not (isinstance(channel.noise, Poisson) and image.any()):
        return 1.0
    trues = channel.operator(image).sum(axis=-1, dtype=float)
    net = (channel.data - channel.noise.background).sum(axis=-1, dtype=float)
    crossing = trues > _CROSSING * trues.max()
    return round(float(np.clip(net[crossing].sum() / trues[crossing].sum(), *_LEVELS)), 5)
