"""The size of an operator, which sets the steps of first-order methods."""

import numpy as np

from ...base.arrays import inner
from .base import LinearOperator


def squared_norm(
    operator: LinearOperator,
    *,
    preconditioner: LinearOperator | None = None,
    steps: int = 12,
    margin: float = 1.15,
    offset: float = 0.0,
) -> float:
    """The largest eigenvalue of ``operator.gram``, or of ``preconditioner @ operator.gram``.

    The power method takes `steps` from white noise plus `offset`. It approaches the value from
    below, so a `margin` makes it a safe bound.
    """
    normal = operator.gram if preconditioner is None else preconditioner @ operator.gram
    vector = np.random.default_rng(0).standard_normal(operator.input_shape, np.float32) + offset
    growth = 1.0
    for _ in range(steps):
        vector = normal(vector / np.sqrt(inner(vector, vector)).astype(np.float32))
        if (peak := float(np.abs(vector).max())) == 0:
            return 0.0
        vector /= peak  # its square could leave float32's range
        growth = peak * np.sqrt(inner(vector, vector))
    return margin * float(growth)
