"""`petmr train`: from sources to a folder with weights, their card, curves and a checkpoint."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...base.errors import InputError
from ...base.staging import check_writable, staged
from ...plugins.learned.devices import device_named, missing_torch
from ...plugins.learned.model import Example, Model
from ...plugins.learned.prior import LearnedPrior
from ...plugins.learned.ranges import ranges_of
from ...plugins.learned.weights import (
    CHECKPOINT_FORMAT,
    WEIGHTS_FORMAT,
    read_tensors,
    write_tensors,
)
from ...plugins.registry import registry
from ...running.listening import Listener
from . import card
from .settings import Training, configured
from .sources import Origin, examples_of, origins_of, split

if TYPE_CHECKING:
    from .trainer import Trainer

WEIGHTS, _CHECKPOINT = "weights.safetensors", "checkpoint.safetensors"


def train(
    prior: str,
    sources: Iterable[str | PathLike[str]],
    folder: str | PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    listener: Listener | None = None,
) -> Path:
    """Train the network of a `LearnedPrior`, and return the path of its weights.

    `sources` are label maps of heads, and study files. `settings` are those of ``petmr train``, by
    their dotted names. A run that `folder` holds is resumed, unless `overwrite` starts it anew.
    """
    if reason := missing_torch():
        raise InputError(f"training is unavailable: {reason}")
    import torch

    from .processes import team
    from .trainer import Trainer

    folder, entry = Path(folder), registry().entry("prior", prior)
    if not issubclass(cls := entry.load(), LearnedPrior):
        able = [e.name for e, each in registry().classes("prior") if issubclass(each, LearnedPrior)]
        raise InputError(f"prior '{prior}' has no network. Those that do: {', '.join(able)}.")
    training, model, start = configured(entry.name, cls.model, settings or {})
    if start and start.path.resolve() == (folder / WEIGHTS).resolve():
        raise InputError(f"{folder} holds the initial weights. Choose another output folder.")
    sides = split(origins_of([Path(each) for each in sources], model, training), training, start)
    device = device_named(training.device)
    with team() as processes, torch.random.fork_rng([]):
        is_first = processes.rank == 0
        shown = listener if listener and is_first else Listener()
        training = training.model_copy(update={"batch_size": training.batch_size or processes.size})
        torch.manual_seed(training.seed)
        network = start.network(model) if start else model.build()
        trainer = Trainer(model, network.to(device), training, processes)
        record = card.plan(entry.name, model, training, sides, start)
        history = _resumed(folder, record, trainer, overwrite=overwrite)
        if not processes.agree(json.dumps([record, len(history)])):
            raise InputError(
                f"the processes differ in their settings, their sources or what {folder} holds. "
                "Give all one command, and a folder that they share."
            )
        if overwrite and is_first:  # after a kill, the old run must not pass for this one
            (folder / _CHECKPOINT).unlink(missing_ok=True)
        if history and _is_over(history, training):
            return folder / WEIGHTS
        since = time.perf_counter() - (history[-1]["seconds"] if history else 0)
        learning, checking = (_examples(side, model, training, shown) for side in sides)
        channels = (c for example in learning for c in example.study.channels.values())
        learned = (channel for channel in channels if channel.modality in model.modalities)
        record["ranges"] = ranges_of(learned, of_data=model.supervised)
        record["parameters"] = sum(each.numel() for each in network.parameters())
        while not (history and _is_over(history, training)):
            row: dict[str, Any] = {"epoch": len(history), "training": {}}
            if history:
                shown.stage(f"Epoch {len(history)} of {training.epochs}", len(learning))
                earlier = history[-1]["training"] or history[-1]["validation"]
                row["training"] = trainer.epoch(len(history), learning, earlier, shown.count)
            row["validation"] = trainer.validate(checking)
            history.append(row | {"seconds": round(time.perf_counter() - since, 1)})
            if is_first:
                _save(folder, record | {"history": history}, trainer)
        processes.wait()
    return folder / WEIGHTS


def _examples(
    origins: Sequence[Origin], model: Model, training: Training, shown: Listener
) -> list[Example]:
    examples: list[Example] = []
    shown.stage("Making examples", sum(origin.count(training) for origin in origins))
    for origin in origins:
        for example in examples_of(origin, model, training):
            examples.append(example)
            shown.count(len(examples))
    return examples


def _resumed(
    folder: Path, plan: Mapping[str, Any], trainer: Trainer, *, overwrite: bool
) -> list[dict[str, Any]]:
    """The history so far; the trainer gets its state."""
    is_resumed = (folder / _CHECKPOINT).is_file() and not overwrite
    check_writable(folder, [WEIGHTS, _CHECKPOINT, *card.FILES], overwrite=overwrite or is_resumed)
    if not is_resumed:
        return []
    tensors, record = read_tensors(folder / _CHECKPOINT, CHECKPOINT_FORMAT)
    if difference := card.difference(record, plan):
        raise InputError(
            f"{folder} holds a run that differs in {difference}. Repeat its command to resume it, "
            "choose another folder, or start anew with --overwrite."
        )
    if not (folder / WEIGHTS).is_file():
        raise InputError(f"{folder} has lost its {WEIGHTS}. Put it back, or use --overwrite.")
    trainer.restore(tensors)
    return record["history"]


def _is_over(history: Sequence[Mapping[str, Any]], training: Training) -> bool:
    done = len(history) - 1
    return done >= training.epochs or done - _best_epoch(history) >= training.patience


def _best_epoch(history: Sequence[Mapping[str, Any]]) -> int:
    """By the product of the terms, which no term's scale can dominate."""
    scores = [math.prod(row["validation"].values()) for row in history]
    return min(range(len(scores)), key=lambda epoch: (math.isnan(scores[epoch]), scores[epoch]))


def _save(folder: Path, record: dict[str, Any], trainer: Trainer) -> None:
    """The checkpoint comes last: after a kill between the two, the epoch is run again."""
    history = record["history"]
    record["best_epoch"] = _best_epoch(history)
    with staged(folder, overwrite=True) as stage:
        if record["best_epoch"] == len(history) - 1:
            write_tensors(stage / WEIGHTS, WEIGHTS_FORMAT, trainer.network.state_dict(), record)
        card.write(record, stage)
    with staged(folder, overwrite=True) as stage:
        write_tensors(stage / _CHECKPOINT, CHECKPOINT_FORMAT, trainer.state(), record)
