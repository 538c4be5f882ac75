"""A noisy trace as straight pieces. A head drifts and jerks, and a filter would blur the jerks."""

import numpy as np

from petmr_plugins import Array

_PRICE = 40.0
"""Of a further piece, in χ². Its twelve numbers and its place gain about 30 by chance."""


def smoothed(edges_s: Array, values: Array, weights: Array) -> Array:
    """The best fit to `values` (window, 6), whose inverse covariances are `weights` (window, 6, 6),
    by optimal partitioning (Jackson et al., IEEE Signal Process. Lett. 12, 105, 2005)."""
    times = (edges_s[:-1] + edges_s[1:]) / 2 / edges_s[-1]
    rows = np.concatenate([np.eye(6) * each[:, None, None] for each in (times**0, times)], axis=2)
    terms = (
        rows.transpose(0, 2, 1) @ weights @ rows,
        np.einsum("wak,wab,wb->wk", rows, weights, values),
        np.einsum("wa,wab,wb->w", values, weights, values),
    )
    sums = [np.cumsum(np.concatenate([0 * each[:1], each]), axis=0) for each in terms]
    # A slope is held back a little, so that a piece of one window has a fit.
    ridge = np.diag([1e-6] * 6 + [1e-3] * 6)
    costs, pieces, starts = [0.0], [(0, np.zeros(12))], np.zeros(1, int)
    for stop in range(1, len(values) + 1):
        normal, right, squares = (each[stop] - each[starts] for each in sums)
        lines = np.linalg.solve(normal + ridge, right[..., None])[..., 0]
        totals = np.take(costs, starts) + squares - np.sum(lines * right, axis=1)
        costs.append(totals[best := np.argmin(totals)] + _PRICE)
        pieces.append((starts[best], lines[best]))
        starts = np.r_[starts[totals <= costs[-1]], stop]  # the others can never win
    fitted, stop = np.empty_like(values), len(values)
    while stop:
        start, line = pieces[stop]
        fitted[start:stop], stop = rows[start:stop] @ line, start
    return fitted
