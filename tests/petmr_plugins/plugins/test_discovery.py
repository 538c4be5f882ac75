"""Plugins in local files, and plugins that are switched off."""

import json
from pathlib import Path

import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.registry import registry

HUBER = Path(__file__).parents[3] / "examples" / "petmr-huber" / "petmr_huber.py"


def test_a_file_is_loaded_by_its_flag_alone(cli, study_file, tmp_path):
    (local := study_file.with_name("huber.py")).write_bytes(HUBER.read_bytes())
    with study_file.open("a") as file:
        file.write('[prior]\nname = "huber"\n[solver]\niterations = 1\n')
    command = ("recon", study_file, "-o", tmp_path / "out")
    assert "no prior is named 'huber'" in cli(*command).err
    assert "no prior is named" in cli(*command, "--set", "prior.name=huber:Huber").err
    assert cli(*command, "--plugin", local).status == 0
    record = tmp_path / "out" / "run.json"
    assert list(json.loads(record.read_text())["plugin_files"]) == ["huber.py"]
    assert "add --plugin" in cli("recon", record).err
    assert "identical" in cli("--plugin", local, "recon", record).out
    assert "huber" not in cli("plugins").out
    with study_file.open("a") as file:
        file.write('[plugins]\nfiles = ["huber.py"]\n')
    assert "plugins is not a known setting" in cli(*command).err


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "is not a Python file that can be read"),
        ("\nimport absent", "No module named 'absent' (mine.py, line 2)"),
        ("def f(:", "SyntaxError"),
        ("import sys; sys.exit(3)", "SystemExit: 3"),
        ("from petmr_plugins import Hologram", "it may need a newer petmr-plugins"),
        ("def petmr_priors(): ...", "petmr_priors lacks the decorator @petmr.hookimpl"),
        ("x = 1", "it has no hook"),
        (HUBER.read_text("utf-8").replace('"huber"', '"tv"'), "already has that name"),
    ],
    ids=lambda text: str(text)[:20],
)
def test_a_file_that_fails_is_an_error(cli, tmp_path, source, words):
    if source:
        (tmp_path / "mine.py").write_text(source, "utf-8")
    status, _, err = cli("plugins", "--plugin", tmp_path / "mine.py")
    assert status == 2
    assert err.startswith(f"error: {tmp_path / 'mine.py'}")
    assert words in err


@pytest.fixture
def package(tmp_path, monkeypatch):
    def add(source, metadata=""):
        (tmp_path / "faulty.py").write_text(source)
        (details := tmp_path / "faulty-1.0.dist-info").mkdir()
        (details / "METADATA").write_text(f"Name: Faulty_Kit\nVersion: 1.0\n{metadata}")
        (details / "entry_points.txt").write_text("[petmr]\nbad = faulty\n")
        monkeypatch.syspath_prepend(tmp_path)
        registry.cache_clear()

    yield add
    registry.cache_clear()


def test_a_package_that_fails_on_import_costs_one_warning_until_it_is_off(cli, package):
    package("raise RuntimeError('no GPU')")
    _, out, err = cli("plugins")
    assert "mutual-quadratic" in out
    assert err == (
        "warning: plugin 'bad' of package Faulty_Kit was skipped: RuntimeError: no GPU "
        "(faulty.py, line 1).\n"
    )
    assert cli("plugins", "--disable", "faulty-kit").err == ""


def test_a_package_for_a_newer_release_is_not_even_imported(cli, package):
    package("raise RuntimeError", "Requires-Dist: petmr_plugins>=99\n")
    assert "Faulty_Kit was skipped: it needs petmr-plugins>=99, and this is" in cli("plugins").err


def test_one_plugin_is_switched_off(cli, pristine_study_file, tmp_path):
    command = ("recon", pristine_study_file, "-o", tmp_path, "--prior", "tv")
    assert "prior 'tv' is unavailable: it is switched off" in cli(*command, "--disable", "tv").err
    assert "Did you mean 'tgv'?" in cli("plugins", "--disable", "tgvv").err
    assert petmr.get_prior("tv")
