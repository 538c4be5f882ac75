"""The command that trains networks."""

import os
from pathlib import Path
from typing import Any

import click

from .options import parse_assignments
from .parameters import PATH, assignments, output


@click.command()
@click.argument("prior")
@click.argument("sources", metavar="SOURCE...", type=PATH, nargs=-1, required=True)
@output("The folder for weights.safetensors, card.md and curves. A run that is there is resumed.")
@assignments("KEY=VALUE", "As in epochs=40, preset=paper or model.width=32.")
@click.option("--overwrite", is_flag=True, help="Start anew, in place of resuming.")
def train(prior: str, output: Path, assignments: tuple[str, ...], **flags: Any) -> None:
    """Train the network of PRIOR on label maps of heads, or on study files."""
    from ..workflows.training import run
    from .progress import progress_display

    with progress_display() as listener:
        settings = parse_assignments(assignments)
        path = run.train(prior, folder=output, settings=settings, listener=listener, **flags)
    if os.environ.get("RANK", "0") == "0":
        print(
            f"Read {output / 'card.md'}. Use it with: petmr recon STUDY --prior {prior} "
            f"--set prior.weights={path.absolute()} -o DIR"
        )


COMMANDS = (train,)
