"""One step of SVRG, in a single pass over flat images."""

import numpy as np

from petmr_plugins import Array, compiled


@compiled
def svrg_step(
    subsets: np.float32,
    momentum: np.float32,
    fresh: Array,
    snapshot: Array,
    total: Array,
    prior: Array,
    scaling: Array,
    x: Array,
    move: Array,
    moved: Array,
    start: int,
    stop: int,
) -> None:
    """The first five arrays are one subset's gradient now and at the snapshot, the snapshot's
    whole gradient, the prior's, and the preconditioner. It renews `move`, and fills `moved`."""
    for j in range(np.uint64(start), np.uint64(stop)):
        slope = subsets * (fresh[j] - snapshot[j]) + total[j] + prior[j]
        move[j] = np.maximum(momentum * move[j] - scaling[j] * slope, -x[j])
        moved[j] = x[j] + move[j]
