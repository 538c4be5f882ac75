"""Pictures of what changes during a scan. Legends lie outside the axes, clear of the curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.arrays import Array
from ...maths.image import Image
from ...model.data.trace import Trace
from .figures import panels, png_of
from .shading import colour_map
from .views import View

_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
_TIME = "seconds from the start of the scan"
_LONGEST_NAME = 32


def motion_figure(trace: Trace) -> bytes:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    shifts, turns, distance = axes = figure.subplots(3, sharex=True)
    parameters = trace.head.parameters(trace.poses)
    for axis, towards in enumerate(("left", "posterior", "superior")):
        _stairs(shifts, parameters[:, axis], trace, label=f"to {towards}")
        _stairs(turns, parameters[:, 3 + axis], trace, label=f"about {towards}")
    _stairs(distance, trace.distances_mm, trace, color="black")
    for ax, label in zip(axes, ("shift (mm)", "turn (°)", "mean distance (mm)"), strict=True):
        low, high = ax.get_ylim()  # so that a still head looks still
        ax.set(ylabel=label, ylim=(0 if ax is distance else min(low, -1), max(high, 1)))
        ax.grid(alpha=0.3)
    distance.set(xlabel=_TIME, xlim=trace.edges_s[[0, -1]])
    shifts.legend(**_BESIDE)
    turns.legend(**_BESIDE)
    return png_of(figure)


def _stairs(ax: Axes, values: Array, trace: Trace, **style: Any) -> None:
    ax.plot(trace.edges_s, np.r_[values, values[-1]], drawstyle="steps-post", lw=1.2, **style)


def curves_figure(
    timings: Sequence[Mapping[str, Any]], curves: Mapping[str, Array], unit: str
) -> bytes:
    """A point in the middle of each frame, on a bar of its length. A curve may go unnamed."""
    figure = Figure(figsize=(10, max(3.2, 0.22 * len(curves) + 0.6)), layout="constrained")
    ax = figure.subplots()
    starts, lengths = (np.array([each[k] for each in timings]) for k in ("start_s", "duration_s"))
    lines = []
    for index, values in enumerate(curves.values()):
        style: dict[str, Any] = {"color": f"C{index % 10}", "ls": "-" if index < 10 else "--"}
        lines += ax.plot(starts + lengths / 2, values, marker=".", lw=1, **style)
        ax.hlines(values, starts, starts + lengths, style["color"], alpha=0.3)
    ax.set(xlabel=_TIME, ylabel=unit, ylim=(0 if ax.dataLim.y0 >= 0 else None, None))
    ax.grid(alpha=0.3)
    if any(curves):
        for text in ax.legend(lines, map(_shortened, curves), fontsize=9, **_BESIDE).get_texts():
            text.set_parse_math(False)
    return png_of(figure)


def means_figure(means: Mapping[str, float], unit: str) -> bytes:
    figure = Figure(figsize=(10, 0.25 * len(means) + 0.9), layout="constrained")
    ax = figure.subplots()
    ax.barh(range(len(means)), list(means.values()))
    ax.set_yticks(range(len(means)), map(_shortened, means), parse_math=False)
    ax.set(xlabel=unit, ylim=(len(means) - 0.5, -0.5))
    return png_of(figure)


def _shortened(name: str) -> str:
    """In the middle, since the side or the label often ends a name."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def strip_figure(frames: Sequence[tuple[str, Image]], view: View, white: float) -> bytes:
    """Each under its title, in one window."""
    figure, (axes,) = panels(1, [view] * len(frames))
    colours = colormaps[colour_map("pet")].with_extremes(bad="black")
    for ax, (title, image) in zip(axes, frames, strict=True):
        ax.set_title(title, fontsize=9, color="white", y=1)
        ax.imshow(view.of(image), cmap=colours, vmin=0, vmax=white)
    return png_of(figure)
