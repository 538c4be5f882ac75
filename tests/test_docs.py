import re
from pathlib import Path

import pytest

from petmr_plugins.plugins import hookspec
from petmr_plugins.plugins.catalogue import catalogue
from petmr_plugins.plugins.registry import registry
from petmr_plugins.simulation.settings import Simulation, Thinning, Undersampling
from petmr_plugins.studies import schema

ROOT = Path(__file__).parents[1]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_snippets_run(page, study_file, monkeypatch):
    monkeypatch.chdir(study_file.parent)
    (snippet,) = re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)
    names = {}
    exec(snippet, names)
    assert names["result"]["pet"].array.max() > 0


def test_every_hook_and_study_key_is_documented():
    for hook in (name for name in vars(hookspec) if name.startswith("petmr_")):
        assert f"`{hook}(" in text("docs/plugins.md")
    readers = [
        cls for entry, cls in registry().classes("reader") if entry.package == "petmr-plugins"
    ]
    for table in (schema.PetTable, schema.MrTable, schema.MuMapTable, *readers):
        for key in table.model_fields:
            assert f"`{key}`" in text("docs/study-file.md") + text("docs/formats.md")


def pair_rows():
    for prior in (each for each in catalogue()["priors"] if each["package"] == "petmr-plugins"):
        solvers = dict.fromkeys([prior["default_solver"], *prior["solvers"]])
        yield f"| `{prior['name']}` | {prior['summary']} | {', '.join(f'`{s}`' for s in solvers)} |"


def test_the_table_of_pairs_is_the_registrys():
    table = "\n".join(pair_rows())
    assert f"|---|---|---|\n{table}\n\n" in text("docs/methods.md"), f"It should read:\n{table}"


def test_every_simulation_setting_is_documented():
    for key in {**Simulation.model_fields, **Thinning.model_fields, **Undersampling.model_fields}:
        assert f"`{key}`" in text("docs/contests.md")
