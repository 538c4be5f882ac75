"""The commands. Each imports what it needs when it runs, so that help and listings are quick."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, PetmrError, PetmrWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # rich's help formatter alone would take half a second to import
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"petmr-plugins {version('petmr-plugins')}")
        raise typer.Exit


@app.callback()
def petmr(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Reconstruct PET and MR together. Research software, not a medical device."""


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to fill.")
    ] = Path("petmr-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Reconstruct a phantom separately and jointly."""
    from ..demo.run import run_demo
    from .progress import progress_display

    with progress_display() as listener:
        summary = run_demo(output, overwrite=overwrite, listener=listener)
    print(summary)
    print(f"Open {output / 'report.html'}. The study is in {output / 'study' / 'study.toml'}.")


@app.command()
def recon(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", readable=False)],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="For <channel>.nii.gz, run.json and report.html."
        ),
    ],
    prior: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default the study file's, or mutual-quadratic."),
    ] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the prior's own.")
    ] = None,
    channels: Annotated[
        str | None, typer.Option(metavar="A,B", help="Reconstruct only these channels.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="TABLE.KEY=VALUE",
            help="Replace a key of the study file, as in prior.strength=2. Can be repeated.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Reconstruct a study."""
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
            overrides=parse_assignments(assignments or ()),
            overwrite=overwrite,
            listener=listener,
        )
    print(f"Reconstructed {', '.join(result)}. Open {output / 'report.html'}.")


@app.command()
def plugins(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Show one in full, with its parameters.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the installed plugins, or describe one."""
    from ..plugins import catalogue
    from . import printing

    if as_json:
        print(json.dumps(catalogue.details(name) if name else catalogue.catalogue(), indent=2))
    elif name:
        print("\n\n".join(map(printing.plugin_text, catalogue.details(name))))
    else:
        print(printing.overview_text(catalogue.overview()))


@app.command()
def info(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A study, data file or folder.", readable=False)
    ],
    as_json: AsJson = False,
) -> None:
    """Say what a study, file or folder holds."""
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
            app(arguments, prog_name="petmr")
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
