"""The report's pictures, as PNG bytes. No pyplot: it would disturb a caller's own figures."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from ...base.arrays import Array
from ...maths.image import Image
from ...model.result import Profile, Progress
from .shading import colour_map, white_level
from .views import View

_PANEL_INCHES, _TITLE_INCHES, _BAR_INCHES = 3.2, 0.35, 1.0
_TITLE: dict[str, Any] = {"color": "white", "y": 1, "parse_math": False}
_SIDES = (
    (0.5, 0.99, "center", "top"),
    (0.5, 0.01, "center", "bottom"),
    (0.01, 0.5, "left", "center"),
    (0.99, 0.5, "right", "center"),
)


def departure_figure(
    image: Image, generated: Image, modality: str, views: Sequence[View], limit: float
) -> bytes:
    """The decoder's output above, and what `image` adds to it below, from −`limit` to `limit`."""
    figure, axes = panels(2, views, _BAR_INCHES)
    for above, below, view in zip(*axes, views, strict=True):
        show(above, view, generated, modality, white_level(image), "decoded")
        departure = (view.of(image) - view.of(generated)) / image.intensity
        shown = show_difference(below, 100 * departure, 100 * limit, "departure")
    _colour_bar(figure, shown, "% of bright tissue", 0.36)
    return png_of(figure)


def _colour_bar(figure: Figure, shown: AxesImage, label: str, height: float) -> None:
    width = figure.get_figwidth()
    place = (1 - (_BAR_INCHES - 0.1) / width, 0.08, 0.12 / width, height)
    bar = figure.colorbar(shown, cax=figure.add_axes(place), ticks=MaxNLocator(4))
    bar.set_label(label, color="white", parse_math=False)
    bar.ax.tick_params(colors="white", labelsize=8)
    bar.ax.yaxis.get_offset_text().set_color("white")


def comparison_figure(rows: Mapping[str, Mapping[str, Image]], view: View) -> bytes:
    """A row for each method and a column for each channel. The first row says the modalities, and
    the last sets the windows."""
    first, *_, last = rows.values()
    figure, axes = panels(len(rows), [view] * len(first))
    for row, (method, images) in zip(axes, rows.items(), strict=True):
        for ax, name in zip(row, first, strict=True):
            title = f"{name.upper()}, {method}"
            show(ax, view, images[name], first[name].modality, white_level(last[name]), title, 11)
    return png_of(figure)


def convergence_figure(history: Sequence[Progress], measurements: Mapping[str, int]) -> bytes:
    figure = Figure(figsize=(10, 3))
    figure.subplots_adjust(left=0.075, right=0.99, bottom=0.16, top=0.88, wspace=0.28)
    fit, change, objective = figure.subplots(1, 3)
    steps = [progress.iteration for progress in history]
    for name, count in measurements.items():
        fit.plot(steps, [2 * p.misfit[name] / count for p in history], ".-", label=name)
        change.plot(steps, [p.change[name] or np.nan for p in history], ".-")
    objective.plot(steps, [progress.objective for progress in history], "k.-")
    fit.set_title("Deviance (χ²) per measurement")
    if np.ptp(np.log10(np.clip([line.get_ydata() for line in fit.lines], 1e-12, None))) > 1:
        fit.set_yscale("log")
    fit.legend()
    change.set_title("Relative change")
    if any(any(progress.change.values()) for progress in history):
        change.set_yscale("log")
    objective.set_title("Objective")
    for ax in (fit, change, objective):
        ax.set_xlabel("iteration")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.minorticks_off()
        ax.grid(alpha=0.3)
    return png_of(figure)


def profiles_figure(profiles: Sequence[Profile]) -> bytes:
    figure = Figure(figsize=(10, 4.2))
    figure.subplots_adjust(left=0.07, right=0.99, bottom=0.12, top=0.88, wspace=0.28, hspace=0.08)
    axes = figure.subplots(2, len(profiles), sharex="col", height_ratios=(3, 2))
    for above, below, profile in zip(*axes, profiles, strict=True):
        is_live = profile.measured + profile.modelled > 0  # gaps would hide all else
        places, measured, modelled, background = (each[is_live] for each in profile[1:])
        above.fill_between(places, background, color="0.8", label="randoms and scatter")
        above.plot(places, measured, "k.", markersize=3, label="measured")
        above.plot(places, modelled, color="tab:red", linewidth=0.8, label="modelled")
        above.set_ylim(0)
        above.ticklabel_format(axis="y", scilimits=(-2, 3))
        percent = 100 / (modelled.max() or 1)
        noise = 2 * percent * np.sqrt(modelled.clip(0))
        below.fill_between(places, -noise, noise, color="0.8")
        below.plot(places, percent * (measured - modelled), "k", linewidth=0.8)
        reach = max(5, *np.abs(below.get_ylim()))  # so that a good fit looks like one
        below.set(xlabel=profile.axis, ylim=(-reach, reach))
    axes[0, 0].set_ylabel("counts")
    axes[1, 0].set_ylabel("% of the peak")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="upper center", ncols=3, frameon=False
    )
    return png_of(figure)


def strength_figure(curves: Mapping[str, Mapping[str, Any]]) -> bytes:
    figure = Figure(figsize=(min(10, 4 * len(curves)), 3), layout="constrained")
    axes = figure.subplots(1, len(curves), squeeze=False)[0]
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        ax.semilogx(curve["tried"], np.subtract(curve["misfits"], min(curve["misfits"])), "ko-")
        ax.axvline(curve["chosen"], color="tab:red")
        ax.set_xticks(curve["tried"], [f"{each:.2g}" for each in curve["tried"]])
        ax.set(title=f"{name.replace('*', 'all channels')}: {curve['chosen']:g}", xlabel="strength")
        ax.minorticks_off()
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("misfit above the least")
    return png_of(figure)


def panels(rows: int, views: Sequence[View], spare_inches: float = 0) -> tuple[Figure, np.ndarray]:
    """Laid out by hand: matplotlib's layout engines would draw everything twice."""
    aspects = [view.grid.shape[2] / view.grid.shape[1] for view in views]
    height = min(_PANEL_INCHES * (1.5 if len(views) == 1 else 1), 10 / sum(aspects))
    size = (height * sum(aspects) + spare_inches, (height + _TITLE_INCHES) * rows)
    figure = Figure(figsize=size, facecolor="black")
    margins = {"left": 0, "right": 1 - spare_inches / size[0], "bottom": 0.01}
    gaps = {"top": 1 - _TITLE_INCHES / size[1], "wspace": 0.03, "hspace": _TITLE_INCHES / height}
    axes = figure.subplots(
        rows, len(views), squeeze=False, width_ratios=aspects, gridspec_kw=margins | gaps
    )
    for ax in axes.flat:
        ax.set_axis_off()
    return figure, axes


def show(
    ax: Axes, view: View, image: Image, modality: str, white: float, title: str, size: int = 10
) -> None:
    ax.set_title(title, fontsize=size, **_TITLE)
    for letter, (x, y, ha, va) in zip(view.sides, _SIDES, strict=True):
        ax.text(x, y, letter, ha=ha, va=va, color="#7fd4ff", weight="bold", transform=ax.transAxes)
    colours = colormaps[colour_map(modality)].with_extremes(bad="black")
    ax.imshow(view.of(image), cmap=colours, vmin=0, vmax=white)


def show_difference(ax: Axes, values: Array, limit: float, title: str, size: int = 10) -> AxesImage:
    ax.set_title(title, fontsize=size, **_TITLE)
    colours = colormaps["RdBu_r"].with_extremes(bad="white")
    return ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit)


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
