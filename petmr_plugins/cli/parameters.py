"""Options that several commands share."""

import os
from pathlib import Path
from typing import Any

import click

from .options import parse_names

PATH = click.Path(path_type=Path, readable=False)  # the API checks paths, and names the cure
overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing result.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
channels = click.option(
    "--channels", type=parse_names, metavar="A,B", help="Reconstruct only these channels."
)


def method(command: Any) -> Any:
    prior = click.option(
        "--prior", metavar="NAME", help="By default the study file's, or mutual-quadratic."
    )
    solver = click.option(
        "--solver", metavar="NAME", help="By default the study file's, or the prior's own."
    )
    return prior(solver(command))


def output(text: str) -> Any:
    return click.option("-o", "--output", type=PATH, metavar="DIR", required=True, help=text)


def assignments(metavar: str, text: str) -> Any:
    return click.option(
        "--set", "assignments", metavar=metavar, multiple=True, help=f"{text} Can be repeated."
    )


def plugin_options(command: click.Command) -> None:
    """Add the options that choose plugins. They pass through the environment, to reach workers."""
    for flag, metavar, text in (
        ("--plugin", "FILE.py", "Also load the plugin in this file."),
        ("--disable", "NAME", "Switch off a plugin, or a whole package."),
    ):
        click.option(
            flag,
            metavar=metavar,
            multiple=True,
            expose_value=False,
            callback=_choose_plugins,
            help=f"{text} Can be repeated.",
        )(command)


def _choose_plugins(context: click.Context, option: click.Parameter, names: list[str]) -> None:
    if not names:
        return
    from ..plugins.discovery import DISABLE_VARIABLE, FILES_VARIABLE
    from ..plugins.registry import registry

    variable, separator = DISABLE_VARIABLE, ","
    if option.name == "plugin":
        variable, separator = FILES_VARIABLE, os.pathsep
        names = [str(Path(name).absolute()) for name in names]
    before = os.environ.get(variable, "")

    def put(value: str) -> None:
        os.environ[variable] = value
        registry.cache_clear()

    put(separator.join([before, *names]))
    context.call_on_close(lambda: put(before))
