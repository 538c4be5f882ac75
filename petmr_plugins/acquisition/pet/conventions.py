"""Corrections that toolkits store in more than one way, and how the data tells which."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Array, not_negative
from ...base.errors import InputError, warn
from ...model.data.sinogram import Sinogram

_HUGE, _WIDEST_RANGE = 1e12, 1e9
"""STIR's factor for a gap is 1e20. No two crystals differ by nearly that."""
_MOST_VALUES = 2**21
_LEAST_ROUGHNESS = 0.015
"""Below this, the pattern may be that of attenuation, which follows the object."""
_SURE = 5
"""Standard errors."""


def efficiencies_of(inverse_norm: Sinogram) -> Sinogram:
    """A gap is stored as 0, or as a huge factor."""
    factors = inverse_norm.array
    is_live = (factors > 0) & (factors < _least_gap(factors))
    values = np.divide(1, factors, out=np.zeros_like(factors), where=is_live)
    return replace(inverse_norm, array=values)


def efficiencies_for(data: Sinogram, norm: Sinogram | None) -> Array | None:
    """Summed lines each see the whole line integral, so their efficiencies add up. Timing bins
    share one, so theirs are averaged. Without a norm, each line of the data's file has 1."""
    if norm is not None:
        values = not_negative(norm.array)
        return values if norm.timings_summed == 1 else values / np.float32(norm.timings_summed)
    if data.lines_summed is None or (data.lines_summed == 1).all():
        return None
    return np.full(data.geometry.shape[:3], data.lines_summed, np.float32)


def check_not_inverse(norm: Sinogram, label: str) -> None:
    # Once bins are summed, most of them may hold a gap.
    least_gap = _least_gap(norm.array) if norm.lines_summed is None else _HUGE
    if (most := norm.array.max()) >= least_gap:
        raise InputError(
            f"{label} reaches {most:.3g}, as correction factors do in the gaps, so it is no "
            "efficiency. Give it as inverse_norm; in Python, give 1 over it."
        )


def _least_gap(values: Array) -> float:
    """By the lower quartile of those above 0, which is no gap even if half of the bins are."""
    sample = values.flat[:: values.size // 2**16 | 1]
    live = sample[sample > 0] if sample.any() else values[values > 0]
    return max(_HUGE, _WIDEST_RANGE * float(np.quantile(live, 0.25, method="lower")))


def note_norm_pattern(prompts: Array, background: Array | None, norm: Array) -> None:
    """An object changes smoothly from one view to the next, and crystals do not. So the net counts
    of a bin, as a share of those in it and its two neighbouring views, follow the norm's share:
    with a slope of 1 for the right norm, −1 for its inverse, and 0 for an unrelated one."""
    step = prompts.size // _MOST_VALUES + 1

    def triples(values: Array) -> tuple[Array, Array]:
        some = values[:, ::step].reshape(*values[:, ::step].shape[:3], -1).sum(3, dtype=float)
        return some[1:-1], some[:-2] + some[1:-1] + some[2:]

    middle, whole = triples(norm)
    is_live = (middle > 0) & (middle < whole)
    expected = middle[is_live] / whole[is_live] - 1 / 3
    counts, gross = (each[is_live] for each in triples(prompts))
    net = gross
    if background is not None:
        own, around = (each[is_live] for each in triples(background))
        counts, net = counts - own, gross - around
    if not expected.size or 3 * (usual := np.median(np.abs(expected))) < _LEAST_ROUGHNESS:
        return
    expected[np.abs(expected) > 3 * usual] = 0  # edges of the object, and gaps
    if (signal := net @ expected**2) <= 0:
        return
    slope = (counts - net / 3) @ expected / signal
    doubt = _SURE * np.sqrt(2 / 9 * (gross @ expected**2)) / signal
    if slope + doubt < -0.3:
        warn(
            "the counts fall where the norm rises, so it seems to be the wrong way up. Give "
            "efficiencies as norm, and correction factors (1 / efficiency) as inverse_norm."
        )
    elif slope + doubt < 0.3:
        warn(
            "the counts do not show the norm's pattern of crystals. Check that it belongs to this "
            "scan, and that the data is not normalised already."
        )


def background_counts(
    stored: Array, prompts: Array, factors: Sequence[Array], *, is_term: bool
) -> Array:
    """Those of a background, or of an additive term, which `factors` multiply.

    The outermost bins usually miss the patient, so their counts tell which of the two it is.
    """

    def multiplied(bins: Array | slice) -> Array:
        counts = stored[:, bins].copy()
        for factor in factors:
            counts *= factor[:, bins][(..., *(None,) * (counts.ndim - factor.ndim))]
        return counts

    reach = prompts.shape[1] // 20 + 1
    rim = np.r_[:reach, -reach:0]
    measured = prompts[:, rim].sum(dtype=float)
    sums = (stored[:, rim].sum(dtype=float), multiplied(rim).sum(dtype=float))
    as_given, other_way = (abs(each - measured) for each in (sums[::-1] if is_term else sums))
    if other_way < 0.05 * measured and as_given > 0.2 * measured + _SURE * np.sqrt(measured):
        keys = ("additive_term", "background")
        given, other = keys if is_term else keys[::-1]
        warn(
            f"{given} does not fit the counts in the outermost bins, and would as {other}. A "
            "background is in counts; an additive term is what the norm multiplies. Check the key."
        )
    if not is_term:
        return stored
    counts = multiplied(slice(None))
    if (expected := counts.sum(dtype=float)) >= (total := prompts.sum(dtype=float)):
        raise InputError(
            f"additive_term comes to {expected:.4g} counts, more than the data's {total:.4g}. "
            "If it is in counts already, give it as background."
        )
    return counts
