"""The curves of a training run."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .figures import png_of


def training_figure(history: Sequence[Mapping[str, Any]], best_epoch: int) -> bytes:
    """A panel for each term of the loss."""
    terms = history[0]["validation"]
    figure = Figure(figsize=(4.5 * len(terms), 3.2))
    figure.subplots_adjust(left=0.2 / len(terms), right=0.97, bottom=0.15, wspace=0.3)
    for ax, term in zip(figure.subplots(1, len(terms), squeeze=False)[0], terms, strict=True):
        for side in ("training", "validation"):
            rows = [row for row in history if row[side]]
            ax.plot([r["epoch"] for r in rows], [r[side][term] for r in rows], ".-", label=side)
        ax.axvline(best_epoch, color="grey", linestyle=":", label="kept")
        ax.set_title(term, parse_math=False)
        ax.set(xlabel="epoch", ylabel="error", ylim=(0, None))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.grid(alpha=0.3)
    figure.axes[0].legend()
    return png_of(figure)
