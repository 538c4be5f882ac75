"""The report's sections on motion, time frames and regions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...model.data.frames import Frames
from ...model.data.trace import Trace
from ...model.result import Result
from ..regions.curves import CURVES, Curves
from ..regions.labels import voxel_ml
from . import time_figures
from .parts import Picture, Table
from .shading import white_level
from .viewer import Viewer
from .views import View

_MOST_PICTURES, _MOST_REGIONS = 8, 20


def time_pictures(
    result: Result, viewer: Viewer, curves: Mapping[str, Curves]
) -> Iterator[Picture]:
    for name, channel in result.record["channels"].items():
        if name in result.traces:
            yield _motion(name, result.traces[name], channel["corrections"].get("motion"))
        if name in result.frames:
            yield _strip(name, result.frames[name], viewer.views(name)[0])
            yield _total(name, result.frames[name])
        if name in curves:
            yield _regions(name, curves[name])


def frame_tables(result: Result) -> Iterator[Table]:
    heading = ["frame", "start (s)", "end (s)", "prompts", "randoms", "scatter", "decay factor"]
    for name, frames in result.frames.items():
        rows = [[str(number), *_cells(each)] for number, each in enumerate(frames.facts, start=1)]
        note = f"Randoms and scatter are shares of the prompts. {_decay(frames.facts[0])}"
        yield Table(f"{name}: times and counts of the frames", note, [heading, *rows])


def _cells(facts: Mapping[str, Any]) -> list[str]:
    prompts = facts["prompts"]
    shares = [f"{facts[key] / prompts:.1%}" if prompts else "" for key in ("randoms", "scatter")]
    return [*_span(facts), f"{prompts:,.0f}", *shares, f"{facts['decay_factor']:.4f}"]


def _span(facts: Mapping[str, Any]) -> list[str]:
    return [f"{facts['start_s'] + part * facts['duration_s']:.7g}" for part in (0, 1)]


def _decay(timing: Mapping[str, Any]) -> str:
    to = timing["decay_to"]
    return "Decay is not corrected." if to == "none" else f"Decay is corrected to the {to}."


def _motion(name: str, trace: Trace, correction: str | None) -> Picture:
    source = f"Source: {trace.source.rstrip('.')}. " * bool(trace.source)
    fate = "The image is corrected for it." if correction else "The image is not corrected for it."
    return Picture(
        f"{name}: motion of the head",
        f"{source}{fate} Shifts are those of the head's centre from its place in the image, and "
        "turns are right-handed about the patient's axes through it. The distance is a mean over "
        f"the head, and reaches {trace.distances_mm.max():.1f} mm.",
        time_figures.motion_figure(trace),
    )


def _strip(name: str, frames: Frames, view: View) -> Picture:
    chosen = np.linspace(0, len(frames) - 1, min(len(frames), _MOST_PICTURES)).round().astype(int)
    shown = [("–".join(_span(frames.facts[each])) + " s", frames[each]) for each in chosen]
    # The longer ones set the window, since a short one may be mostly noise, or a bolus.
    lengths = np.array([frames.facts[each]["duration_s"] for each in chosen])
    longer = (frames[each] for each in chosen[lengths >= np.median(lengths)])
    white = max((white_level(image) for image in longer if image.array.any()), default=1)
    return Picture(
        f"{name}: time frames",
        f"One {view.name} plane in {len(shown)} of the {len(frames)} frames, all in a window from "
        f"0 to {white:,.5g} {frames.unit}. The viewer above shows all their counts together.",
        time_figures.strip_figure(shown, view, white),
    )


def _total(name: str, frames: Frames) -> Picture:
    totals = np.array([image.array.sum(dtype=float) for image in frames]) * voxel_ml(frames.grid)
    scale, unit = (1e-6, "MBq") if frames.unit == "Bq/mL" else (1, f"{frames.unit} × mL")
    return Picture(
        f"{name}: total against time",
        f"All that each frame's image holds. {_decay(frames.facts[0])}",
        time_figures.curves_figure(frames.facts, {"": scale * totals}, unit),
    )


def _regions(name: str, curves: Curves) -> Picture:
    inside_ml = np.where(np.isnan(curves.means[0]), 0, curves.labels.volumes_ml * curves.shares)
    largest = np.argsort(-inside_ml, kind="stable")[:_MOST_REGIONS]
    names = curves.names
    shown = {names[each]: curves.means[:, each] for each in sorted(largest) if inside_ml[each]}
    if len(curves.timings) > 1:
        png = time_figures.curves_figure(curves.timings, shown, curves.unit)
    else:
        png = time_figures.means_figure({key: each[0] for key, each in shown.items()}, curves.unit)
    which = (
        "each region" if len(shown) == len(names) else f"the {len(shown)} largest regions in view"
    )
    return Picture(
        f"{name}: regions",
        f"The mean in {which} of {curves.labels.path.name}. {_decay(curves.timings[0])} "
        f"All the numbers are in {name}{CURVES}.",
        png,
    )
