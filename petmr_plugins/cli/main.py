"""The commands. Each imports what it needs when it runs, so that help and listings are quick."""

import json
import sys
import warnings
from pathlib import Path

import click

from ..errors import InputError, PetmrError, PetmrWarning

_PATH = click.Path(path_type=Path, readable=False)  # the API checks paths, and names the cure
_overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing result.")
_as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="petmr-plugins")
def petmr() -> None:
    """Reconstruct PET and MR together. Research software, not a medical device."""


@petmr.command()
@click.option("-o", "--output", type=_PATH, metavar="DIR", default="petmr-demo", show_default=True)
@_overwrite
def demo(output: Path, overwrite: bool) -> None:
    """Reconstruct a phantom separately and jointly."""
    from ..demo.run import run_demo
    from .progress import progress_display

    with progress_display() as listener:
        summary = run_demo(output, overwrite=overwrite, listener=listener)
    print(summary)
    print(f"Open {output / 'report.html'}. The study is in {output / 'study' / 'study.toml'}.")


@petmr.command()
@click.argument("study", type=_PATH)
@click.option(
    "-o",
    "--output",
    type=_PATH,
    metavar="DIR",
    required=True,
    help="The folder for <channel>.nii.gz, run.json and report.html.",
)
@click.option("--prior", metavar="NAME", help="By default the study file's, or mutual-quadratic.")
@click.option("--solver", metavar="NAME", help="By default the study file's, or the prior's own.")
@click.option("--channels", metavar="A,B", help="Reconstruct only these channels.")
@click.option(
    "--set",
    "assignments",
    metavar="TABLE.KEY=VALUE",
    multiple=True,
    help="Replace a key of the study file, as in prior.strength=2. Can be repeated.",
)
@_overwrite
def recon(
    study: Path,
    output: Path,
    prior: str | None,
    solver: str | None,
    channels: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Reconstruct the study that the file STUDY describes."""
    from ..jobs import run_study
    from .options import parse_assignments, parse_names
    from .progress import progress_display

    with progress_display() as listener:
        result = run_study(
            study,
            output,
            prior=prior,
            solver=solver,
            channels=None if channels is None else parse_names(channels),
            overrides=parse_assignments(assignments),
            overwrite=overwrite,
            listener=listener,
        )
    print(f"Reconstructed {', '.join(result)}. Open {output / 'report.html'}.")


@petmr.command()
@click.argument("name", required=False)
@_as_json
def plugins(name: str | None, as_json: bool) -> None:
    """List the installed plugins, or describe NAME in full."""
    from ..plugins import catalogue
    from . import printing

    if as_json:
        print(json.dumps(catalogue.details(name) if name else catalogue.catalogue(), indent=2))
    elif name:
        print("\n\n".join(map(printing.plugin_text, catalogue.details(name))))
    else:
        print(printing.overview_text(catalogue.overview()))


@petmr.command()
@click.argument("path", type=_PATH)
@_as_json
def info(path: Path, as_json: bool) -> None:
    """Say what a study, data file or folder holds."""
    from ..inspection import describe
    from .printing import outline

    description = describe(path)
    print(json.dumps(description, indent=2) if as_json else "\n".join(outline(description)))


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input or usage, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every console has Greek letters
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        _print_warnings_plainly()
        try:
            petmr(arguments, prog_name="petmr")
        except PetmrError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError as error:
            cure = "Use a smaller grid or neighbourhood, or fewer channels."
            sys.exit(f"error: out of memory ({error}). {cure}")


def _print_warnings_plainly() -> None:
    usual, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if not issubclass(category, PetmrWarning):
            usual(message, category, *place)  # type: ignore[arg-type]
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", PetmrWarning)
    warnings.showwarning = show  # type: ignore[assignment]
