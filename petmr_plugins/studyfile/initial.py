"""Any image as a channel's first estimate."""

import numpy as np

from ..base.errors import InputError
from ..maths.image import Image
from ..maths.resampling import resample
from ..model.channel import Channel

_FLOOR = 1e-3


def fitted_start(image: Image, channel: Channel) -> Image:
    """`image` on the channel's grid and scale, with the channel's own quick image where it ends.

    A finished MR image has lost its phase, and gets that of the quick image.
    """
    pilot = channel.pilot()
    values = resample(image.magnitude(), channel.grid, outside=np.nan).array.clip(0)
    covered = np.isfinite(values) & channel.support
    if not values[covered].any():
        raise InputError("shows nothing of its channel's field of view. Check its position.")
    if image.unit != channel.unit or channel.modality == "mr":
        values = values * (
            np.abs(pilot[covered]).sum(dtype=float) / values[covered].sum(dtype=float)
        )
    if channel.modality == "mr":
        values = values * np.exp(1j * np.angle(pilot))
    else:  # EM can never leave a zero
        values = np.maximum(values, _FLOOR * channel.intensity)
    return Image(np.where(covered, values, pilot), channel.grid, channel.unit)
