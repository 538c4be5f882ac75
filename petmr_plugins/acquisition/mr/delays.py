"""Gradient delays of radial spokes, by RING (Rosenzweig et al., Magn. Reson. Med. 81, 1898, 2019).

A spoke that steps by d from sample to sample lies S d away from its stated place. S is symmetric,
2 × 2 and in samples. Two spokes measure the same value where they cross, which gives S (d₁ − d₂).
"""

from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...model.data.kspace import EDGE, KSpace

Delays: TypeAlias = Literal["auto", "none"] | float | tuple[float, float, float]

_LONGEST = 5
"""Crossings are sought this many samples to either side of the centre."""
_SEARCH_STEP = 0.125
_TAPS = 24
"""The samples to either side of the centre from which a spoke is interpolated."""
_MOST_PAIRS, _FEWEST_PAIRS = 128, 6
_NEGLIGIBLE, _MOST_ERROR = 0.05, 0.1
_STANDARD_ERRORS = 6
"""Delays are corrected if they are this many times their error. Few pairs have a wide spread."""


class _Spokes(NamedTuple):
    """Sample n of a spoke is stated to lie at ``nearest + (n − centre) × step``, in cycles/mm."""

    step: Array
    """(spoke, 2), as (y, x)."""
    nearest: Array
    centre: Array
    plane: Array


def checked_delays(value: Any) -> Delays:
    if isinstance(value, str) and value.lower() in ("auto", "none"):
        return "auto" if value.lower() == "auto" else "none"
    numbers = list(value) if isinstance(value, list | tuple | np.ndarray) else [value, value, 0]
    are_numbers = all(np.dtype(type(each)).kind in "iuf" for each in numbers)
    if len(numbers) != 3 or not are_numbers or not np.abs(numbers).max() <= _LONGEST:
        raise InputError(
            f'{value!r} is not "auto", "none" or delays of up to {_LONGEST} samples. Give those as '
            "one number, or as [y, x, yx]."
        )
    along_y, along_x, across = map(float, numbers)
    return along_y, along_x, across


def without_delays(data: KSpace, delays: Delays = "auto") -> tuple[KSpace, str]:
    """`data` with its spokes where they were measured, and a sentence on that for the report.

    "auto" returns `data` itself, unless its spokes show clear delays.
    """
    if delays == "none":
        return data, ""
    spokes = _spokes(data)
    if delays == "auto":
        if spokes is None:
            return data, ""
        found, error = _estimate(data, spokes)
        largest = np.abs(found).max()
        if error > _MOST_ERROR or largest < max(_NEGLIGIBLE, _STANDARD_ERRORS * error):
            is_none = largest + 2 * error < 2 * _NEGLIGIBLE
            verdict = "none found" if is_none else "not corrected, for the spokes do not show them"
            return data, f" Gradient delays: {verdict}."
        origin = f"by RING, ±{error:.1g}"
    elif spokes is None:
        raise InputError(
            "this data has no straight, evenly sampled spokes that cross the centre of a plane of "
            "k-space. Correct its trajectory yourself, and give no delays."
        )
    else:
        found, origin = np.array(delays), "given"
    listed = ", ".join(f"{each:.3f}" for each in found.round(3) + 0.0)
    return _moved(data, spokes, found), f" Gradient delays: [{listed}] samples, {origin}."


def _spokes(data: KSpace) -> _Spokes | None:
    length = data.samples.shape[-1]
    if data.samples.ndim < 3 or length <= 4 * _LONGEST:
        return None
    k, size_mm = data.trajectory.reshape(-1, length, 3), data.grid.voxel_size_mm[1:]
    first, last = k[:, 0, 1:] / size_mm, k[:, -1, 1:] / size_mm
    step = (last - first) / (length - 1)
    spacing = np.linalg.norm(step, axis=1)
    if not spacing.all() or np.linalg.matrix_rank(step, tol=1e-3 * spacing.max()) < 2:
        return None
    centre = -np.sum(first * step, axis=1) / spacing**2
    nearest = first + centre[:, None] * step
    if (np.linalg.norm(nearest, axis=1) > _LONGEST * spacing).any() or (
        np.minimum(centre, length - 1 - centre).min() < 2 * _LONGEST
    ):
        return None
    for n in np.linspace(1, length - 1, 16).astype(int):
        astray = np.linalg.norm(k[:, n, 1:] / size_mm - first - n * step, axis=1)
        if (astray > 0.01 * spacing).any() or np.abs(k[:, n, 0] - k[:, 0, 0]).max() > 1e-6:
            return None
    if data.slices is None:
        return _Spokes(step, nearest, centre, np.unique(k[:, 0, 0], return_inverse=True)[1])
    return _Spokes(step, nearest, centre, np.repeat(data.slices, len(k) // len(data.slices)))


def _moved(data: KSpace, spokes: _Spokes, delays: Array) -> KSpace:
    """Without the few samples at the ends that come to lie beyond the grid."""
    shift = np.sum(_design(spokes.step) * delays, axis=-1) * data.grid.voxel_size_mm[1:]
    trajectory = data.trajectory.copy()
    trajectory[..., 1:] += shift.reshape(*trajectory.shape[:-2], 1, 2)
    kept = np.abs(trajectory).reshape(len(shift), -1, 3).max(axis=0).max(axis=1) <= EDGE
    if kept.all():
        return replace(data, trajectory=trajectory)
    return replace(data, samples=data.samples[..., kept], trajectory=trajectory[..., kept, :])


def _design(step: Array) -> Array:
    """(..., 2, 3): takes the delays [y, x, yx] to S `step`."""
    y, x = step.T
    return np.array([[y, 0 * y, x], [0 * x, x, y]]).transpose(2, 0, 1)


def _estimate(data: KSpace, spokes: _Spokes) -> tuple[Array, float]:
    """The delays, and the largest of their standard errors."""
    samples = data.samples.reshape(len(data.samples), len(spokes.step), -1)
    middle = np.rint(spokes.centre).astype(int)
    pairs = _pairs(spokes, np.linalg.norm(samples[:, np.arange(len(middle)), middle], axis=0))
    if len(pairs) < _FEWEST_PAIRS:
        return np.zeros(3), np.inf
    taps = middle[pairs, None] + np.arange(-_TAPS, _TAPS + 1)
    is_measured = (taps >= 0) & (taps < samples.shape[-1])
    central = samples[:, pairs[..., None], taps * is_measured] * is_measured
    central = np.moveaxis(central.astype(np.complex128), 0, -1)  # (pair, 2, tap, coil)
    places = _crossings(central) + (middle - spokes.centre)[pairs]
    step, unit = spokes.step[pairs], np.linalg.norm(spokes.step, axis=1).mean()
    stated = spokes.nearest[pairs] + places[..., None] * step
    design, gaps = _design(step[:, 0] - step[:, 1]) / unit, (stated[:, 1] - stated[:, 0]) / unit
    return _fit(design, gaps)


def _pairs(spokes: _Spokes, strength: Array) -> Array:
    """(pair, 2): spokes of the strong planes, each with the most nearly perpendicular one there."""
    by_plane = np.bincount(spokes.plane, strength) / np.bincount(spokes.plane)
    strong = np.flatnonzero(by_plane[spokes.plane] >= 0.5 * by_plane.max())
    # At random, for an even stride may meet one angle alone.
    chosen = np.random.default_rng(0).permutation(strong)[:_MOST_PAIRS]
    directions = spokes.step / np.linalg.norm(spokes.step, axis=1, keepdims=True)
    pairs = set()
    for spoke in chosen:
        others = np.flatnonzero(spokes.plane == spokes.plane[spoke])
        cosines = np.abs(directions[others] @ directions[spoke])
        if cosines.min() < 0.7:
            pairs.add(tuple(sorted((spoke, others[cosines.argmin()]))))
    return np.array(sorted(pairs))


def _crossings(central: Array) -> Array:
    """(pair, 2): the places, in samples from the middle taps, at which two spokes agree best."""
    places, step = np.zeros((len(central), 2)), _SEARCH_STEP
    offsets, taps = np.arange(-_LONGEST, _LONGEST + step, step), np.arange(-_TAPS, _TAPS + 1)
    tried = offsets[None, None]
    for _ in range(4):
        likeness = _likeness(np.sinc(tried[..., None] - taps) @ central)
        best = np.divmod(likeness.reshape(len(central), -1).argmax(axis=1), len(offsets))
        places, step = places + offsets[np.transpose(best)], step / 4
        offsets = step * np.arange(-6, 7)
        tried = places[..., None] + offsets
    return places


def _likeness(values: Array) -> Array:
    """(pair, place, place), from `values` (pair, 2, place, coil).

    Eddy currents give each spoke a phase, and motion a size, which bias the paper's plain distance.
    So those are left free, as far as there are coils to spare.
    """
    shared = values[:, 0] @ values[:, 1].conj().swapaxes(1, 2)
    norms, coils = np.linalg.norm(values, axis=-1) + 1e-100, values.shape[-1]
    one, other = norms[:, 0, :, None], norms[:, 1, None, :]
    if coils > 2:
        return np.abs(shared) / (one * other)
    return (np.abs(shared) if coils == 2 else shared.real) / (one**2 + other**2)


def _fit(design: Array, gaps: Array) -> tuple[Array, float]:
    """Least squares, without the few pairs that motion or a transient has spoiled."""
    is_sound = np.ones(len(gaps), bool)
    for _ in range(4):
        rows = design[is_sound].reshape(-1, 3)
        delays, _, rank, _ = np.linalg.lstsq(rows, gaps[is_sound].ravel(), rcond=1e-3)
        misses = np.linalg.norm(design @ delays - gaps, axis=1)
        used, is_sound = misses[is_sound], misses <= 3 * np.median(misses)
    if rank < 3 or len(used) < _FEWEST_PAIRS:
        return delays, np.inf
    # A spoke serves in two pairs, so they count half.
    variances = np.mean(used**2) * np.diag(np.linalg.inv(rows.T @ rows))
    return delays, float(np.sqrt(variances.max()))
