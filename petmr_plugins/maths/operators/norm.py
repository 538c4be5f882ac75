"""The size of an operator, which sets the steps of first-order methods."""

import numpy as np

from ...base.arrays import inner
from .base import LinearOperator

_POWER_STEPS = 12
_MARGIN = 1.15
"""The power method approaches the norm from below."""


def squared_norm(operator: LinearOperator) -> float:
    """The largest eigenvalue of ``operator.gram``, with a margin that makes it a safe bound."""
    vector = np.random.default_rng(0).standard_normal(operator.input_shape, np.float32)
    growth = 1.0
    for _ in range(_POWER_STEPS):
        vector = operator.gram(vector / np.sqrt(inner(vector, vector)).astype(np.float32))
        if (peak := float(np.abs(vector).max())) == 0:
            return 0.0
        vector /= peak  # its square could leave float32's range
        growth = peak * np.sqrt(inner(vector, vector))
    return _MARGIN * float(growth)
