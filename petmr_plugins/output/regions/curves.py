"""The mean of each region in each frame, and the two tables that hold them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ...base.tables import write_csv
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.result import Result
from ...model.study import Study
from ..frames import timings_of
from .labels import Labels, read_labels
from .overlap import overlap_ml
from .placing import placed

CURVES, REGIONS = ".curves.csv", ".regions.csv"
_OF_A_FRAME = ("start_s", "end_s", "middle_s", "unit", "decay_to")
_ROUNDING, _MOST_NAMED = 1e-3, 5


@dataclass(frozen=True, eq=False)
class Curves:
    """Of one PET channel."""

    labels: Labels
    shares: Array
    """(region,): how much of each lies within the channel's grid."""
    means: Array
    """(frame, region): over that part, and NaN where there is none."""
    unit: str
    timings: Sequence[Mapping[str, Any]]

    @property
    def names(self) -> list[str]:
        """One that would not tell its column from another gets its label."""
        counts = Counter([*self.labels.names, *_OF_A_FRAME])
        pairs = zip(self.labels.names, self.labels.values, strict=True)
        return [name if counts[name] == 1 else f"{name} ({value})" for name, value in pairs]

    def write(self, folder: Path, channel: str) -> None:
        names, rows = self.names, []
        for timing, means in zip(self.timings, self.means.tolist(), strict=True):
            start, duration = timing["start_s"], timing["duration_s"]
            times = [None if start is None else start + part * duration for part in (0, 1, 0.5)]
            known = [None if np.isnan(mean) else mean for mean in means]
            cells = [*times, self.unit, timing["decay_to"], *known]
            rows.append(dict(zip([*_OF_A_FRAME, *names], cells, strict=True)))
        write_csv(rows, folder / (channel + CURVES))
        heading = ("index", "name", "volume_ml", "share_in_view")
        columns = (self.labels.values.tolist(), names, self.labels.volumes_ml, self.shares.round(4))
        rows = [dict(zip(heading, row, strict=True)) for row in zip(*columns, strict=True)]
        write_csv(rows, folder / (channel + REGIONS))


def check_regions(path: Path, study: Study) -> list[str]:
    """Refuse now what `curves_of` would refuse. Gives the channels that get curves."""
    grids = {name: each.grid for name, each in study.channels.items() if each.modality == "pet"}
    _overlaps(path, grids, study.guides, study.source.guides)
    return list(grids)


def curves_of(path: Path, result: Result) -> dict[str, Curves]:
    """By PET channel."""
    grids = {name: image.grid for name, image in result.items() if image.modality == "pet"}
    labels, overlaps = _overlaps(path, grids, result.guides, result.record["settings"]["guides"])
    found = {}
    for name, overlap in overlaps.items():
        images = result.frames.get(name) or [result[name]]
        inside_ml, first = overlap.sum(axis=1), images[0]
        if not first.grid.matches(grids[name]):  # what was cropped away is zero, and counts
            overlap = overlap_ml(labels, first.grid)
        shares = inside_ml / labels.volumes_ml
        sums = np.array([overlap @ image.array.ravel() for image in images])
        means = sums / np.where(shares > _ROUNDING, inside_ml, np.nan)
        found[name] = Curves(labels, shares, means, first.unit, timings_of(result, name))
    return found


def _overlaps(
    path: Path,
    grids: Mapping[str, Grid],
    guides: Mapping[str, Image],
    tables: Mapping[str, Mapping[str, Any]],
) -> tuple[Labels, dict[str, Any]]:
    if not grids:
        raise InputError("regions are for PET, and this run has none. Do not ask for them.")
    name, grid = next(iter(grids.items()))
    labels = placed(read_labels(path), guides, tables, grid.frame)
    overlaps = {name: overlap_ml(labels, grid) for name, grid in grids.items()}
    shares = {name: each.sum(axis=1) / labels.volumes_ml for name, each in overlaps.items()}
    if np.max(list(shares.values())) <= _ROUNDING:
        raise InputError(
            f"{path}: its regions ({labels.grid}) all lie outside {name} ({grid}). Give labels "
            "in the study's patient space, such as those drawn on a guide."
        )
    for name, each in shares.items():
        _note_outside(labels, each, name)
    return labels, overlaps


def _note_outside(labels: Labels, shares: Array, channel: str) -> None:
    cut = [each for each in np.argsort(shares, kind="stable") if shares[each] < 1 - _ROUNDING]
    if cut:
        named = [f"{1 - shares[each]:.1%} of {labels.names[each]}" for each in cut[:_MOST_NAMED]]
        more = f", and parts of {len(cut) - len(named)} more" * (len(cut) > len(named))
        warn(
            f"{channel}'s field of view misses {', '.join(named)}{more}. A mean is that of the "
            f"part in view, if there is any; {channel}{REGIONS} has each region's share."
        )
