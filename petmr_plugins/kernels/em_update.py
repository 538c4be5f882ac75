"""The voxel-wise part of a MAP-EM step, fused into one pass over flat arrays."""

import numpy as np

from ..arrays import Array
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
    for j in range(np.uint64(start), np.uint64(stop)):
        old = np.float64(image[j])
        emitted = old * max(back_projection[j], 0.0)
        a = share * curvature[j]
        b = sensitivity[j] + share * slope[j] - a * old
        root = np.sqrt(b * b + 4 * a * emitted)
        new = (2 * emitted if b > 0 else root - b) / (b + root if b > 0 else 2 * a)
        # Plain OSEM zeroes a voxel that a subset does not see, as STIR does; a prior keeps it.
        updated[j] = new if sensitivity[j] > 0 else old * (a > 0)
