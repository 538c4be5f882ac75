"""One step of SVRG, in a single pass over flat images."""

from functools import partial

import numpy as np

from petmr_plugins import Array, compiled, in_threads


def stepped(subsets: int, momentum: float, *images: Array, move: Array) -> Array:
    """The next x, with `move` renewed. `images` are one subset's gradient now and at the snapshot,
    the snapshot's whole gradient, the prior's, the preconditioner, and x."""
    moved = np.empty_like(move)
    flat = [np.broadcast_to(each, move.shape).astype("f4", copy=False).ravel() for each in images]
    factors, outputs = np.array([subsets, momentum], np.float32), (move.ravel(), moved.ravel())
    in_threads(partial(_step, *factors, *flat, *outputs), move.size)
    return moved


@compiled
def _step(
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
    for j in range(np.uint64(start), np.uint64(stop)):
        slope = subsets * (fresh[j] - snapshot[j]) + total[j] + prior[j]
        move[j] = np.maximum(momentum * move[j] - scaling[j] * slope, -x[j])
        moved[j] = x[j] + move[j]
