"""From where other images have detail to a weight for each coefficient of one band."""

import numpy as np

from petmr_plugins import Array

_GRADES = 18
_UNSEEN = _GRADES + 1
_MOST_RANKED = 200_003
# A Laplace prior would have 1. That trusts the grades too far: edges move to where they are cheap.
_TEMPERING = 0.25
_LEAST_SHARE = 0.02


def top_share(detail: Array, fraction: float) -> Array:
    """True for the largest `fraction` of `detail`. Ties at the limit and NaN are left out."""
    seen = detail[np.isfinite(detail)]
    return detail > (np.quantile(seen, 1 - fraction, method="lower") if seen.size else np.inf)


def grades_of(detail: Array, fraction: float) -> Array:
    """0 off the support, and rising with `detail` in equal shares of it. NaN has its own grade."""
    is_seen = np.isfinite(detail)
    seen = detail[is_seen]
    grades = np.full(detail.shape, _UNSEEN, np.uint8)
    if seen.size:
        shares = np.linspace(1 - fraction, 1, _GRADES, endpoint=False)
        limits = np.quantile(seen[:: seen.size // _MOST_RANKED + 1], shares, method="lower")
        grades[is_seen] = np.searchsorted(limits, seen)
    return grades


def measured_weights(grades: Array, sizes: Array) -> Array:
    """Weights that fall as a grade's own coefficients, of magnitude `sizes`, prove large.

    A support that says nothing of this image thus gets even weights. A higher grade never weighs
    more than a lower one, and the weighted sum of `sizes` is their plain sum.
    """
    from scipy.optimize import isotonic_regression

    counts = np.bincount(grades.ravel(), minlength=_UNSEEN + 1)
    totals = np.bincount(grades.ravel(), sizes.ravel(), _UNSEEN + 1)
    if not totals.any():
        return np.ones(grades.shape, np.float32)
    means = totals / counts.clip(1)
    if (ranked := np.flatnonzero(counts[:_UNSEEN])).size:
        means[ranked] = isotonic_regression(means[ranked], weights=counts[ranked]).x
    weights = (means * counts.sum() / totals.sum() + _LEAST_SHARE) ** -_TEMPERING
    return (weights * totals.sum() / (weights @ totals)).astype(np.float32)[grades]
