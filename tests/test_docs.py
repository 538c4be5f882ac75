import csv
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import petmr_plugins as petmr
from petmr_plugins.cli.main import petmr as commands
from petmr_plugins.plugins import hookspec
from petmr_plugins.plugins.catalogue import catalogue
from petmr_plugins.plugins.files import reader_for
from petmr_plugins.plugins.registry import registry
from petmr_plugins.studyfile import schema
from petmr_plugins.workflows.probing.settings import Probing
from petmr_plugins.workflows.simulation.settings import Simulation, Thinning, Undersampling
from petmr_plugins.workflows.training.settings import Training

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def snippets(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def command_lines(snippet):
    lines = [shlex.split(line, comments=True) for line in snippet.splitlines()]
    return [words[1:] for words in lines if words[:1] == ["petmr"]]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/models.md"])
def test_the_python_snippets_run(page, study_file, monkeypatch):
    monkeypatch.chdir(study_file.parent)
    names = {}
    for snippet in snippets(page, "python"):
        exec(snippet, names)
    assert names["result"]["pet"].array.max() > 0


def test_the_first_reconstruction_runs_as_written(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "docs/first-reconstruction.md"
    for words in command_lines("".join(snippets(page, "sh"))):
        assert cli(*words)[::2] == (0, ""), words
    assert tomllib.loads(*snippets(page, "toml")) == tomllib.loads(
        text(tmp_path / "head/study.toml")
    )


def test_the_five_commands_make_a_prior_that_beats_none(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scaffold, *others = command_lines(snippets("docs/plugins.md", "sh")[0])
    assert cli(*scaffold).status == 0
    module, edit = tmp_path / "soft" / "petmr_soft.py", snippets("docs/plugins.md", "python")[0]
    head, _, rest = module.read_text().partition("class SoftPrior")
    module.write_text(head + edit + "\n" + rest[rest.index("    def value") :])
    for words in others:
        assert cli(*words, "--plugin", module)[::2] == (0, ""), words
    with (tmp_path / "contest" / "scores.csv").open(encoding="utf-8-sig") as table:
        errors = {(row["channel"], row["prior"]): row["nrmse"] for row in csv.DictReader(table)}
    assert all(float(errors[name, "soft"]) < float(errors[name, "none"]) for name in ("pet", "t1"))


def test_the_torch_prior_of_the_manual_passes_its_check(cli, tmp_path):
    pytest.importorskip("torch")
    (source,) = [each for each in snippets("docs/plugins.md", "python") if "TorchPrior" in each]
    (tmp_path / "edges.py").write_text(source, encoding="utf-8")
    assert cli("check", "shared-edges", "--plugin", tmp_path / "edges.py").status == 0


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_study_files_in_snippets_are_valid(page, tmp_path):
    for name, *words in command_lines("".join(snippets(page, "sh"))):
        commands.commands[name].make_context(name, words).close()
    for document in map(tomllib.loads, snippets(page, "toml")):
        for table in document.get("channels", {}).values():
            known = {
                *(schema.PetTable if table["modality"] == "pet" else schema.MrTable).model_fields
            }
            if not known >= table.keys():
                (data := tmp_path / table["data"]).touch()
                known |= reader_for(data).model_fields.keys()
            assert known >= table.keys()


def test_the_manual_builds_strictly(tmp_path):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = text(tmp_path / "api" / "index.html")
    assert [name for name in petmr.__all__ if f'.{name}"' not in reference] == []


def test_every_command_and_option_is_documented():
    manual = "".join(map(text, PAGES[1:]))
    for name, command in commands.commands.items():
        assert f"| `petmr {name}" in text("docs/commands.md")
        for flag in (flag for each in command.params for flag in each.opts if flag[:2] == "--"):
            is_setting = name == "simulate" and f"`{flag[2:].replace('-', '_')}`" in manual
            assert is_setting or re.search(rf"{flag}(?![\w-])", manual), (name, flag)


def test_every_key_of_the_record_is_documented(study):
    solver = petmr.get_solver("separate", {"iterations": 1})
    for key in petmr.reconstruct(study, "none", solver).record:
        assert f"`{key}`" in text("docs/results.md")


def test_the_citation_names_this_release():
    version = tomllib.loads(text("pyproject.toml"))["project"]["version"]
    assert f"\nversion: {version}\n" in text("CITATION.cff")


def test_every_hook_and_study_key_is_documented():
    for hook in (name for name in vars(hookspec) if name.startswith("petmr_")):
        assert f"`{hook}(" in text("docs/hooks.md")
    readers = [
        cls for entry, cls in registry().classes("reader") if entry.package == "petmr-plugins"
    ]
    for table in (schema.StudyTables, schema.PetTable, schema.MrTable, schema.MuMapTable, *readers):
        for key in table.model_fields:
            assert f"`{key}`" in text("docs/study-file.md") + text("docs/formats.md")


def pair_rows():
    for prior in (each for each in catalogue()["priors"] if each["package"] == "petmr-plugins"):
        solvers = dict.fromkeys([prior["default_solver"], *prior["solvers"]])
        yield f"| `{prior['name']}` | {prior['summary']} | {', '.join(f'`{s}`' for s in solvers)} |"


def test_the_table_of_pairs_is_the_registrys():
    pytest.importorskip("torch")
    table = "\n".join(pair_rows())
    assert f"|---|---|---|\n{table}\n\n" in text("docs/methods.md"), f"It should read:\n{table}"


def test_every_simulation_setting_is_documented():
    for key in {**Simulation.model_fields, **Thinning.model_fields, **Undersampling.model_fields}:
        assert f"`{key}`" in text("docs/contests.md")


def test_every_probe_setting_is_documented():
    for key in Probing.model_fields:
        assert f"`{key}`" in text("docs/trust.md")


def test_every_training_setting_is_documented():
    for key in Training.model_fields:
        assert f"`{key}`" in text("docs/learning.md")


def test_the_network_of_the_manual_trains_and_runs(install, study_file, tmp_path):
    pytest.importorskip("torch")
    names = {}
    exec(*snippets("docs/learning.md", "python"), names)
    install(petmr_priors=lambda: [petmr.Plugin("smoothing", names["SmoothingPrior"])])
    other = study_file.with_name("other.toml")
    other.write_text(study_file.read_text().replace("= 5", "= 6"))
    settings = {"dose": 1, "acceleration": 1, "draws": 1, "epochs": 4, "learning_rate": 0.02}
    weights = petmr.train("smoothing", [study_file, other], tmp_path / "out", settings)
    prior = names["SmoothingPrior"](weights=weights)
    first, *_, last = (row["validation"]["pet"] for row in prior.stored().card["history"])
    assert last < first
    assert (
        petmr.reconstruct(petmr.load_study(study_file, channels=["pet"]), prior)["pet"].array.max()
        > 0
    )
