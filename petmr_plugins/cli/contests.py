"""The commands that set methods against each other."""

import sys
from pathlib import Path
from typing import Any

import click

from ..base.tables import as_text
from .options import parse_assignments, parse_grid, parse_names, parse_value
from .parameters import PATH, assignments, channels, output, overwrite

_priors = click.option(
    "--priors", type=parse_names, metavar="A,B,C", required=True, help="The priors to run."
)
_SIMULATION_FLAGS = {
    "dimensions": ("2|3", "2 gives one slice."),
    "counts": ("N", "PET prompts."),
    "scatter": ("SHARE", "Of the prompts; 0.3 by default."),
    "randoms": ("SHARE", "Of the prompts; 0.1 by default."),
    "psf-fwhm-mm": ("MM", "PET's resolution; 4.5 by default."),
    "tof-fwhm-ps": ("PS", "PET's timing resolution; by default no time of flight."),
    "coils": ("N", "5 by default."),
    "sampling": ("cartesian|radial|radial-mask", "By default radial for t2 alone."),
    "spokes": ("N", "Of radial MR."),
    "slice": ("N", "With --pair, one slice alone."),
    "acceleration": ("FACTOR", "Of MR. With --thin, on top of the study's own."),
    "snr": ("RATIO", "Of fully sampled MR; by default 15, or with --pair no noise."),
    "lesions": ("N", "In each channel, that show in it alone."),
    "shift-mm": ("[L,P,S]", "How far the patient lay off during PET."),
    "dose": ("SHARE", "With --thin, of the counts to keep."),
    "seed": ("N", "Of the noise."),
}


def _simulation_flags(command: Any) -> Any:
    for name, (metavar, text) in reversed(_SIMULATION_FLAGS.items()):
        command = click.option(f"--{name}", metavar=metavar, help=text)(command)
    return command


@click.command()
@output("The folder for study.toml, its data and truth/.")
@click.option("--labels", type=PATH, metavar="IMAGE", help="A head with FreeSurfer's labels.")
@click.option("--pet", type=PATH, metavar="IMAGE", help="The activity, with --mr.")
@click.option("--mr", type=PATH, metavar="IMAGE", help="An MR image that is aligned with it.")
@click.option(
    "--thin", type=PATH, metavar="STUDY", help="Keep a part of this study's data instead."
)
@click.option("--pair", type=PATH, metavar="DIR", help="Undersample the MR image of petmr pair.")
@_simulation_flags
@assignments("KEY=VALUE", "Any setting, or one for a channel, as in sampling.t1=radial.")
@overwrite
def simulate(
    output: Path, assignments: tuple[str, ...], overwrite: bool, **flags: str | Path | None
) -> None:
    """Simulate a study: of the built-in phantom, a label map, or a pair of images."""
    from ..base.settings import changed
    from ..workflows.simulation import run
    from .progress import progress_display

    given = {
        k: parse_value(v) if isinstance(v, str) else v for k, v in flags.items() if v is not None
    }
    with progress_display() as listener:
        listener.stage("Simulating")
        path = run.simulate(
            output, changed(given, parse_assignments(assignments)), overwrite=overwrite
        )
    prior = "support" if flags["pair"] else "mutual-quadratic"
    print(f"Wrote {path}. Try: petmr compare {path} --priors none,tv,{prior} -o DIR")


@click.command()
@click.argument("study", type=PATH)
@_priors
@output("The folder for report.html, scores.csv and each prior's result.")
@channels
@assignments(
    "TABLE.KEY=VALUE", "For the priors that have that key; tv:prior.strength=2 is for one."
)
@overwrite
def compare(study: Path, output: Path, assignments: tuple[str, ...], **flags: Any) -> None:
    """Reconstruct STUDY with several priors, and score them against its truth."""
    from ..workflows.contest import comparison
    from .progress import progress_display

    settings = parse_assignments(assignments)
    with progress_display() as listener:
        rows = comparison.compare(
            study, folder=output, settings=settings, listener=listener, **flags
        )
    print(f"{as_text(rows)}\n\nOpen {output / 'report.html'}.")


@click.command()
@click.argument("studies", metavar="STUDY...", type=PATH, nargs=-1, required=True)
@_priors
@output("The folder for the tables and the cases. A sweep that is there is resumed.")
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,C",
    help="An axis of the grid, as in prior.strength=0.5,1,2 or simulate.counts=1e6,1e7.",
)
@click.option(
    "--seeds", type=click.IntRange(1, 10_000), metavar="N", help="Draw each study's noise N times."
)
@channels
@assignments("TABLE.KEY=VALUE", "A setting that stays fixed, as for compare.")
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Local processes; by default one a core."
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask cluster, whose workers see the same files."
)
def sweep(
    studies: tuple[Path, ...],
    priors: list[str],
    output: Path,
    vary: tuple[str, ...],
    seeds: int | None,
    channels: list[str] | None,
    assignments: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Run a grid of settings over studies and noise seeds, on Dask."""
    from ..workflows.contest import cases
    from ..workflows.contest import sweep as sweeping
    from .progress import progress_display

    if workers and scheduler:
        raise click.UsageError("--workers is for a local cluster. Leave it out with --scheduler.")
    planned = cases.plan(
        studies,
        priors,
        output,
        fixed=parse_assignments(assignments),
        grid=parse_grid(vary),
        seeds=range(seeds) if seeds else None,
        channels=channels,
    )
    with progress_display() as listener:
        outcome = sweeping.sweep(
            planned, output, scheduler=scheduler, workers=workers, listener=listener
        )
    for label, cause in outcome.failures.items():
        print(f"error: {label}: {cause}", file=sys.stderr)
    print(as_text(outcome.means))
    print(
        f"\n{len(planned)} cases: {outcome.reused} were already done, and {len(outcome.failures)} "
        f"failed. Open {output / 'report.html'}; {output / 'results.csv'} has every score."
    )
    if outcome.failures:
        sys.exit(1)


COMMANDS = (simulate, compare, sweep)
