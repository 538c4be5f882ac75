import importlib
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import petmr_plugins as petmr
from petmr_plugins.cli.main import main
from petmr_plugins.plugins.discovery import Candidate
from petmr_plugins.plugins.registry import registry
from tests import phantoms

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """``-m stir`` and ``-m sirf`` choose the tests that need that toolkit."""
    for item in items:
        backends = getattr(getattr(item, "callspec", None), "params", {}).values()
        for toolkit, fixture in (("stir", "stir"), ("sirf", "pet")):
            if fixture in item.fixturenames or toolkit in (b for b in backends if type(b) is str):
                item.add_marker(toolkit)


@pytest.fixture(scope="session")
def test_data():
    folder = os.environ.get("PETMR_TEST_DATA")
    if not folder:
        pytest.skip("PETMR_TEST_DATA does not name a folder of measured and simulated data")
    return Path(folder)


@pytest.fixture(scope="session")
def scan():
    return phantoms.scan()


@pytest.fixture(scope="session")
def truth(scan):
    return scan[1]


@pytest.fixture(scope="session")
def pristine_study_file(scan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for name, content in scan[0].items():
        petmr.write(content, folder / name)
    (folder / "study.toml").write_text(phantoms.STUDY_FILE)
    return folder / "study.toml"


@pytest.fixture(scope="session")
def study(pristine_study_file):
    return petmr.load_study(pristine_study_file)


@pytest.fixture
def study_file(pristine_study_file, tmp_path):
    """A copy of the small study, for a test to change."""
    return shutil.copytree(pristine_study_file.parent, tmp_path / "study") / "study.toml"


def require(backend):
    """Skip unless that backend can run here."""
    if reason := registry().entry("backend", backend).unavailable:
        pytest.skip(reason)


@pytest.fixture(params=["native", "stir", "sirf"])
def pet_backend(request):
    require(request.param)
    return request.param


@pytest.fixture(params=["stir", "sirf"])
def toolkit_backend(request):
    require(request.param)
    return request.param


@pytest.fixture
def stir():
    require("stir")
    return importlib.import_module("stir")


@pytest.fixture
def pet(tmp_path, monkeypatch):
    """``sirf.STIR``, on its default settings, in a working folder that it may litter."""
    require("sirf")
    monkeypatch.chdir(tmp_path)
    return importlib.import_module("sirf.STIR")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def install():
    """Registers functions as the hooks of a package named 'guest', for one test."""

    def add(**hooks):
        marked = {name: staticmethod(petmr.hookimpl(hook)) for name, hook in hooks.items()}
        registry().add(
            Candidate(" ".join(hooks), "guest", "2.0", lambda: type("Guest", (), marked))
        )

    yield add
    registry.cache_clear()
