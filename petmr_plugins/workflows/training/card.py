"""The record of a training run, and the model card and curves that are drawn from it."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...base.tables import text_of, write_csv
from ...plugins.learned.model import Model
from ...plugins.learned.weights import Stored
from ...running.provenance import NOTICE
from .settings import Training
from .sources import Origin

FILES = ("card.md", "curves.csv", "curves.png")
_SIDES = ("training", "validation")


def plan(
    prior: str,
    model: Model,
    training: Training,
    sides: Sequence[Sequence[Origin]],
    start: Stored | None,
) -> dict[str, Any]:
    """All that decides the outcome. It holds names and checksums, and no paths."""
    settings = training.model_dump(mode="json", exclude={"device", "initial"})
    usual = {"batch_size": 1, **Training().model_dump(exclude={"batch_size"})}
    changed = {key: value for key, value in settings.items() if value != usual[key]}
    changed |= {"initial": start.path.name} if start else {}
    own = model.model_dump(mode="json")
    changed |= {f"model.{key}": own[key] for key in sorted(model.model_fields_set)}
    for key in [key for key, value in changed.items() if isinstance(value, dict)]:
        changed |= {f"{key}.{channel}": value for channel, value in changed.pop(key).items()}
    labels = sorted(origin.label for side in sides for origin in side)
    options = [word for key, v in changed.items() for word in ("--set", f"{key}={text_of(v)}")]
    return {
        "prior": prior,
        "model": own,
        "settings": settings | {"initial": start and start.card["sha256"]},
        "sources": {
            name: [
                {"name": o.label, "kind": o.kind, "examples": o.count(training), "sha256": o.digest}
                for o in side
            ]
            for name, side in zip(_SIDES, sides, strict=True)
        },
        "command": shlex.join(["petmr", "train", prior, *labels, "-o", "OUT", *options]),
    }


def difference(one: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    """The first thing in which two plans differ."""
    if one["prior"] != other["prior"]:
        return "its prior"
    for table, prefix in (("settings", ""), ("model", "model.")):
        for key, value in other[table].items():
            if (earlier := one[table].get(key, value)) != value:
                return f"{prefix}{key} (it had {text_of(earlier)})"
    files = [
        [[s["sha256"] for s in each["sources"][side]] for side in _SIDES] for each in (one, other)
    ]
    return "its sources" if files[0] != files[1] else None


def write(record: Mapping[str, Any], folder: Path) -> None:
    from ...output.report.training_figure import training_figure

    rows = [
        {"epoch": row["epoch"], "seconds": row["seconds"]}
        | {f"{side}_{term}": value for side in _SIDES for term, value in row[side].items()}
        for row in record["history"]
    ]
    write_csv(rows, folder / "curves.csv")
    (folder / "curves.png").write_bytes(training_figure(record["history"], record["best_epoch"]))
    (folder / "card.md").write_text(_card(record), encoding="utf-8")


def _card(record: Mapping[str, Any]) -> str:
    history, best = record["history"], record["best_epoch"]
    model = ", ".join(f"`{key} = {text_of(value)}`" for key, value in record["model"].items())
    lines = [
        f"# Model card of `{record['prior']}`\n\n{NOTICE}\n",
        f"It has {record['parameters']:,} parameters, with {model}. This command made it, in "
        f"{history[-1]['seconds'] / 60:.0f} minutes:\n\n```sh\n{record['command']}\n```\n",
        "## Data\n\n| Use | Examples | From |\n|---|---|---|",
    ]
    for side, sources in record["sources"].items():
        kinds = ", ".join(
            f"{n} × {kind}" for kind, n in Counter(s["kind"] for s in sources).items()
        )
        names = ", ".join(source["name"] for source in sources)
        lines.append(f"| {side} | {sum(s['examples'] for s in sources)} | {kinds}: {names} |")
    lines.append("\n## Ranges\n\n| Modality | Figure | Least | Greatest |\n|---|---|---|---|")
    lines += [
        f"| {modality.upper()} | `{figure}` | {low:g} | {high:g} |"
        for modality, figures in record["ranges"].items()
        for figure, (low, high) in figures.items()
    ]
    lines.append(
        f"\n## Scores\n\nValidation errors. The weights are those of epoch {best} of "
        f"{len(history) - 1}, which these scores chose.\n\n| Term | Before | After |\n|---|---|---|"
    )
    lines += [
        f"| {term} | {before:.4g} | {history[best]['validation'][term]:.4g} |"
        for term, before in history[0]["validation"].items()
    ]
    lines.append(
        "\n## Limits\n\n- It has seen only the anatomy, tracers and contrasts of these sources. "
        "A run warns outside the ranges above, but cannot notice another organ or disease.\n"
        "- It can fade a real lesion, and can draw structure that the data does not hold."
    )
    if not best:
        lines.append("- **No epoch improved on the first weights.** Give more data or epochs.")
    if any(source["kind"] == "head" for source in record["sources"]["training"]):
        lines.append(
            "- Scans of heads are simulated: a few tissue classes, round lesions, no motion and "
            "no time of flight."
        )
    return "\n".join(lines) + "\n"
