"""The voxel-wise part of a MAP-EM step, fused into one pass over flat arrays."""

import numpy as np

from ..base.arrays import Array
from .compiler import compiled


@compiled
def de_pierro(
    image: Array,
    back_projection: Array,
    sensitivity: Array,
    slope: Array,
    curvature: Array,
    share: float,
    updated: Array,
    start: int,
    stop: int,
) -> None:
    """Minimise  s x − e log x + share (g (x − x₀) + c (x − x₀)² / 2)  in each voxel.

    s is the sensitivity, e = x₀ × back_projection, g the slope and c the curvature. The minimum
    is the positive root of a quadratic, taken in the form that does not cancel.
    """
    part, zero, one = np.float32(share), np.float32(0), np.float32(1)
    least, most = np.float32(1e-37), np.float32(1e30)
    for j in range(np.uint64(start), np.uint64(stop)):
        old, pull, a = image[j], part * slope[j], part * curvature[j]
        scale = one / max(sensitivity[j] + abs(pull) + a * old, least)  # keeps b² within float32
        b, a = (sensitivity[j] + pull - a * old) * scale, min(a * scale, most)
        emitted = old * (max(back_projection[j], zero) * scale)
        half = np.float32(0.5) * (abs(b) + np.sqrt(b * b + np.float32(4) * a * emitted))
        new = (emitted if b > 0 else half) / (half if b > 0 else a)
        # Plain OSEM zeroes a voxel that a subset does not see, as STIR does; a prior keeps it.
        updated[j] = new if sensitivity[j] > 0 else old if curvature[j] > 0 else zero
