"""The command that tests a prior on measured data."""

from pathlib import Path
from typing import Any

import click

from .options import parse_assignments, parse_value
from .parameters import PATH, assignments, channels, method, output, overwrite


@click.command()
@click.argument("study", type=PATH)
@output("The folder for probe.json and report.html.")
@method
@click.option("--shift-mm", metavar="[L,P,S]", help="Also misplace PET by this, as in [3,0,0].")
@channels
@assignments("TABLE.KEY=VALUE", "A key of the study file, or one such as probe.sizes_mm=[8,12].")
@overwrite
def probe(
    study: Path, output: Path, shift_mm: str | None, assignments: tuple[str, ...], **flags: Any
) -> None:
    """Put known lesions into STUDY's data, and see what a prior keeps of them and what leaks."""
    from ..workflows.probing.job import probe_study
    from .progress import progress_display

    shift = {} if shift_mm is None else {"probe.shift_mm": parse_value(shift_mm)}
    settings = shift | parse_assignments(assignments)
    with progress_display() as listener:
        found = probe_study(study, output, settings=settings, listener=listener, **flags)
    print("\n".join(found.record["verdict"]))
    print(f"\nOpen {output / 'report.html'}.")


COMMANDS = (probe,)
