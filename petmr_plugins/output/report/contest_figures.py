"""Pictures that set methods beside each other."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...maths.image import Image
from .figures import panels, png_of, show, show_difference
from .shading import white_level
from .views import View

_ACROSS = 4
_ERROR_WINDOW = 0.4
"""Of the white level."""


def image_row(
    images: Mapping[str, Image], modality: str, view: View, truth: Image | None = None
) -> bytes:
    """Rows of images; with a truth, each is followed by a row of their errors."""
    shown = [*([("truth", truth)] if truth else []), *images.items()]
    rows, each = -(-len(shown) // _ACROSS), 2 if truth else 1
    figure, axes = panels(rows * each, [view] * min(_ACROSS, max(2, len(shown))))
    white = white_level(shown[0][1])
    for index, (name, image) in enumerate(shown):
        row, column = divmod(index, _ACROSS)
        show(axes[row * each, column], view, image, modality, white, name, 11)
        if truth and image is not truth:
            limit, below = _ERROR_WINDOW * white, axes[row * each + 1, column]
            error = view.of(image) - view.of(truth)
            show_difference(below, error, limit, f"error, ±{limit:.2g}", 9)
    return png_of(figure)


def bias_against_noise(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """A panel for each region, and a curve for each prior and condition."""
    points: dict[str, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for row in rows:
        conditions = (
            f"{key.partition('.')[2]}={text}"
            for key, text in row.items()
            if key.startswith("simulate.")
        )
        curve = points[row["region"]][" ".join([row["prior"], *conditions])]
        curve[row["method"]].append((100 * row["noise"], 100 * row["bias"]))
    figure = Figure(figsize=(10.5, 3.4), layout="constrained")
    axes = figure.subplots(1, len(points), squeeze=False)[0]
    for ax, (region, curves) in zip(axes, points.items(), strict=True):
        for label, methods in curves.items():
            means = sorted(np.mean(each, axis=0).tolist() for each in methods.values())
            ax.plot(*np.transpose(means), "o-", markersize=4, label=label.replace("$", r"\$"))
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set(title=region.replace("_", " "), xlabel="noise, %", xlim=(0, None))
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("bias, %")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return png_of(figure)
