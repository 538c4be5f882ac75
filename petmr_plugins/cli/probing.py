"""The command that tests a prior on measured data."""

from pathlib import Path

import click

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
    study: Path,
    output: Path,
    prior: str | None,
    solver: str | None,
    shift_mm: str | None,
    channels: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Put known lesions into STUDY's data, and see what a prior keeps of them and what leaks."""
    from ..workflows.probing.job import probe_study
    from .options import parse_assignments, parse_names, parse_value
    from .progress import progress_display

    flags = {} if shift_mm is None else {"probe.shift_mm": parse_value(shift_mm)}
    with progress_display() as listener:
        found = probe_study(
            study,
            output,
            prior=prior,
            solver=solver,
            channels=None if channels is None else parse_names(channels),
            settings=flags | parse_assignments(assignments),
            overwrite=overwrite,
            listener=listener,
        )
    print("\n".join(found.record["verdict"]))
    print(f"\nOpen {output / 'report.html'}.")


COMMANDS = (probe,)
