"""The conditions that a network has seen, and whether a study lies among them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from ...model.channel import Channel
    from ...model.study import Study

Ranges: TypeAlias = Mapping[str, Mapping[str, Sequence[float]]]
"""By modality and figure: the least and the greatest value."""

_MARGIN = 1.1


def ranges_of(channels: Iterable[Channel], *, of_data: bool = True) -> Ranges:
    """Without `of_data`, those of the grids alone."""
    values: dict[str, dict[str, list[float]]] = {}
    for channel in channels:
        for figure, value in _figures(channel, of_data=of_data).items():
            values.setdefault(channel.modality, {}).setdefault(figure, []).append(value)
    return {
        modality: {
            figure: [float(f"{end(each):.3g}") for end in (min, max)]
            for figure, each in figures.items()
        }
        for modality, figures in values.items()
    }


def outside_ranges(study: Study, ranges: Ranges, prior: str) -> list[str]:
    notes = []
    for name, channel in study.channels.items():
        if not (known := ranges.get(channel.modality)):
            continue
        strange = [
            f"{figure} {value:.3g} (trained on {known[figure][0]:g} to {known[figure][1]:g})"
            for figure, value in _figures(channel).items()
            if figure in known
            and not known[figure][0] / _MARGIN <= value <= known[figure][1] * _MARGIN
        ]
        if strange:
            notes.append(
                f"channel '{name}' is unlike the data that '{prior}' learned from: "
                f"{'; '.join(strange)}. Compare with --prior none, or retrain with petmr train."
            )
    return notes


def _figures(channel: Channel, *, of_data: bool = True) -> dict[str, float]:
    grid = channel.grid
    edges = [mm for mm, size in zip(grid.voxel_size_mm, grid.shape, strict=True) if size > 1]
    figures = {"voxel_mm": float(min(edges, default=1))}
    if of_data:
        figures["snr"] = channel.snr
    if of_data and channel.modality == "mr":  # of all coils
        figures["samples_per_voxel"] = channel.data.size / math.prod(grid.shape)
    return figures
