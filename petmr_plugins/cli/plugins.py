"""The commands for those who use and write plugins."""

import json
import shlex
import sys
from pathlib import Path

import click

from ..workflows.scaffolding import TEMPLATE_KINDS
from .options import parse_assignments
from .parameters import PATH, as_json, assignments, output
from .printing import findings_text, overview_text, plugin_text


@click.command()
@click.argument("name", required=False)
@as_json
def plugins(name: str | None, as_json: bool) -> None:
    """List the installed plugins, or describe NAME in full."""
    from ..plugins import catalogue

    if as_json:
        print(json.dumps(catalogue.details(name) if name else catalogue.catalogue(), indent=2))
    elif name:
        print("\n\n".join(map(plugin_text, catalogue.details(name))))
    else:
        print(overview_text(catalogue.overview()))


@click.command("new-plugin")
@click.argument("name")
@click.option("--kind", type=click.Choice(TEMPLATE_KINDS), default="prior", show_default=True)
@output("The folder of the new package.")
def new_plugin(name: str, kind: str, output: Path) -> None:
    """Write a package with one working plugin, to make your own."""
    from ..workflows.scaffolding.package import write_package

    module = write_package(name, kind, output)
    folder = str(output) if output.is_absolute() else f"./{output}"
    print(
        f"Wrote the {kind} '{name}'. Edit {module}, and then:\n\n"
        f"  pip install -e {shlex.quote(folder)}\n  petmr check {name}"
    )


@click.command()
@click.argument("name")
@assignments("KEY=VALUE", "One of the plugin's parameters.")
@click.option(
    "--sample",
    type=PATH,
    metavar="FILE",
    help="A file for a reader; or for a prior, solver or model, a small study in place of ours.",
)
def check(name: str, assignments: tuple[str, ...], sample: Path | None) -> None:
    """Test the plugin NAME against what it claims."""
    from ..workflows.conformance.run import entries_named, examine, is_sound

    given, passes = parse_assignments(assignments), True
    for entry in entries_named(name):
        settings = {key.removeprefix(f"{entry.kind}."): value for key, value in given.items()}
        findings = examine(entry, settings, sample)
        print(findings_text(str(entry), findings))
        passes &= is_sound(findings)
    sys.exit(0 if passes else 1)


COMMANDS = (plugins, new_plugin, check)
