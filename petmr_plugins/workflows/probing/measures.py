"""What lesions and a shift changed, and what that means in plain words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...model.priors import Images
from ...model.study import Study
from .lesions import Lesion

BASELINE = "none"
_DARKEST = 0.25
"""Darker tissue counts as this share of the intensity, or any change in it would look huge."""
_FADING, _SLIGHT, _SERIOUS = 0.05, 0.05, 0.1


def lesion_rows(
    study: Study, name: str, lesions: Sequence[Lesion], before: Images, after: Images
) -> list[dict[str, Any]]:
    """For each size and contrast of the lesions in channel `name`: means over its lesions.

    `before` and `after` are magnitudes, without and with them.
    """
    groups = defaultdict(list)
    for lesion in lesions:
        groups[lesion.size_mm, lesion.contrast].append(lesion)
    rows = []
    for (size_mm, contrast), group in sorted(groups.items()):
        found: dict[str, list[float]] = defaultdict(list)
        for other, channel in study.channels.items():
            for core, share in filter(lambda each: each[1], (n.core(channel.grid) for n in group)):
                level = before[other][core].mean()
                change = (after[other][core] - before[other][core]).mean()
                if other == name:
                    found[other].append(change / (share * contrast * channel.intensity))
                else:
                    found[other].append(abs(change) / max(level, _DARKEST * channel.intensity))
        own = found.pop(name)
        rows.append(
            {
                "size_mm": size_mm,
                "contrast": contrast,
                "recovered": float(np.mean(own)),
                "least_recovered": float(min(own)),
                "cross_talk": {other: float(np.mean(each)) for other, each in found.items()},
            }
        )
    return rows


def shift_changes(study: Study, aligned: Images, shifted: Images) -> dict[str, float]:
    """Each image's relative change over the body, voxel for voxel on its own grid."""
    changes = {}
    for name, channel in study.channels.items():
        body = aligned[name] >= min(_DARKEST * channel.intensity, aligned[name].max())
        difference, whole = (
            np.linalg.norm(each[body].astype(float))
            for each in (shifted[name] - aligned[name], aligned[name])
        )
        changes[name] = float(difference / (whole or 1))
    return changes


def verdict(prior: str, channels: Mapping[str, Any], shift: Mapping[str, Any] | None) -> list[str]:
    lines = []
    for name, found in channels.items():
        lines.append(_on_recovery(prior, name, found["results"]))
        lines += _on_cross_talk(name, found["results"][prior])
    if shift:
        changes = ", ".join(f"{name} by {change:.0%}" for name, change in shift["changes"].items())
        distance = np.linalg.norm(shift["shift_mm"])
        lines.append(f"Misplacing {shift['channel']} by {distance:.3g} mm changes {changes}.")
    return lines


def _on_recovery(prior: str, name: str, results: Mapping[str, Any]) -> str:
    pairs = list(zip(results[prior], results[BASELINE], strict=True))
    worst, plain = min(pairs, key=lambda pair: pair[0]["recovered"] - min(pair[1]["recovered"], 1))
    if worst["recovered"] < min(plain["recovered"], 1) - _FADING:
        return (
            f"{prior} FADES lesions in {name}: it keeps {worst['recovered']:.0%} of "
            f"{_kind(worst)}, against {plain['recovered']:.0%} without a prior. Lower its strength."
        )
    spans = (
        " to ".join(dict.fromkeys(f"{end(r['recovered'] for r in rows):.0%}" for end in (min, max)))
        for rows in (results[prior], results[BASELINE])
    )
    kept = f"{prior} keeps {next(spans)} of the lesions in {name}"
    return f"{kept}." if prior == BASELINE else f"{kept}; without a prior it is {next(spans)}."


def _on_cross_talk(name: str, rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for other in dict.fromkeys(other for row in rows for other in row["cross_talk"]):
        worst = max(rows, key=lambda row: row["cross_talk"].get(other, 0))
        change = worst["cross_talk"][other]
        if change < _SLIGHT:
            yield f"Lesions in {name} change {other} by at most {change:.1%}."
        else:
            yield (
                f"Lesions in {name} {'LEAK' if change >= _SERIOUS else 'leak a little'} into "
                f"{other}: {_kind(worst)} change it by {change:.0%}. Check any finding that both "
                "show with --prior none."
            )


def _kind(row: Mapping[str, Any]) -> str:
    return f"those of {row['size_mm']:g} mm and contrast {row['contrast']:g}"
