"""The report of `petmr probe`."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...maths.image import Image
from ...output.report import figures
from ...output.report.page import render_contest
from ...output.report.parts import Picture, Table
from ...output.report.shading import white_level
from ...output.report.views import View, body_points, views_of
from .measures import BASELINE

_LEAK_WINDOW = 0.2
_Runs: TypeAlias = Mapping[tuple[str, str], Mapping[str, Image]]


def render_probe(record: Mapping[str, Any], images: _Runs) -> str:
    prior = record["settings"]["prior"]["name"]
    return render_contest(
        f"Probe of {prior}",
        [_table(name, found["results"]) for name, found in record["channels"].items()],
        list(_pictures(record, images, prior)),
        record["warnings"],
        record["verdict"],
    )


def _table(name: str, results: Mapping[str, Any]) -> Table:
    rows = [(prior, row) for prior, each in results.items() for row in each]
    rows.sort(key=lambda pair: (pair[1]["size_mm"], pair[1]["contrast"]))
    others = list(dict.fromkeys(other for _, row in rows for other in row["cross_talk"]))
    heading = ["size, mm", "contrast", "prior", "recovered", "at the least"]
    cells = [
        [
            *(f"{row[key]:g}" for key in ("size_mm", "contrast")),
            prior,
            *(f"{row[key]:.0%}" for key in ("recovered", "least_recovered")),
            *(f"{row['cross_talk'][o]:.1%}" if o in row["cross_talk"] else "" for o in others),
        ]
        for prior, row in rows
    ]
    note = (
        "Contrast is what a lesion adds, over bright tissue. Recovery is the change in its place "
        "over the true change. Cross-talk is the size of the change in another channel, over that "
        "channel's value there."
    )
    return Table(
        f"Lesions in {name}", note, [[*heading, *(f"cross-talk in {o}" for o in others)], *cells]
    )


def _pictures(record: Mapping[str, Any], images: _Runs, prior: str) -> Iterator[Picture]:
    channels, plain = record["channels"], images[prior, ""]
    body, figure = body_points(plain.values()), partial(_figure, channels, images)
    for name, found in channels.items():
        lesions = found["lesions"]
        view = views_of(plain[name].grid, body, _most_lesions(lesions))[0]
        window = max(lesion["contrast"] for lesion in lesions)
        columns = [(key, name, window) for key in dict.fromkeys([BASELINE, prior])]
        columns += [(prior, other, _LEAK_WINDOW) for other in channels if other != name]
        yield Picture(
            f"With lesions in {name}",
            "Below each image is what the lesions changed in it, over bright tissue; red is more. "
            "Circles mark those that this plane cuts. Other channels should stay white.",
            figure(name, columns, view, lesions),
        )
    if shift := record["shift"]:
        view = views_of(plain[shift["channel"]].grid, body)[0]
        yield Picture(
            f"With {shift['channel']} misplaced",
            "Each image is put back in its place. Below is what the wrong alignment changed in it.",
            figure("(shifted)", [(prior, n, _LEAK_WINDOW) for n in channels], view, []),
        )


def _most_lesions(lesions: list[dict[str, Any]]) -> np.ndarray:
    """The centre whose axial plane cuts the most of them near their middle."""
    centres = np.array([lesion["centre_mm"] for lesion in lesions])
    near = np.abs(centres[:, None, 2] - centres[:, 2]) < [n["size_mm"] / 3 for n in lesions]
    return centres[near.sum(axis=1).argmax()]


def _figure(
    channels: Mapping[str, Any],
    images: _Runs,
    change: str,
    columns: list[tuple[str, str, float]],
    view: View,
    lesions: list[dict[str, Any]],
) -> bytes:
    from matplotlib.patches import Circle

    figure, axes = figures.panels(2, [view] * max(2, len(columns)))
    for above, below, (prior, name, window) in zip(*axes, columns, strict=False):
        before, channel = images[prior, ""][name], channels[name]
        after = Image(images[prior, change][name].array, before.grid)
        white = white_level(images[BASELINE, ""][name])
        figures.show(above, view, after, channel["modality"], 1.3 * white, f"{name}, {prior}")
        difference = (view.of(after) - view.of(before)) / channel["intensity"]
        figures.show_difference(below, difference, window, f"change, ±{window:.0%}")
        pixel_mm = view.grid.voxel_size_mm[0]
        for lesion in lesions:
            depth, row, column = view.grid.indices(lesion["centre_mm"])
            if abs(depth) < (radius := lesion["size_mm"] / 2 / pixel_mm):
                below.add_patch(Circle((column, row), radius + 3 / pixel_mm, fill=False, lw=0.5))
    return figures.png_of(figure)
