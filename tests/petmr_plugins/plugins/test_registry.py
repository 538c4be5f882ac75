import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.registry import registry
from tests.phantoms import SCANNER

EXAMPLE = Path(__file__).parents[3] / "examples" / "petmr-huber"


def python(*arguments, path=None):
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


def test_a_prior_installed_with_pip_is_listed_and_runs(pristine_study_file, truth, tmp_path):
    site = tmp_path / "site"
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    python("-m", "pip", "install", *offline, "--target", site, EXAMPLE)
    listing = python("-m", "petmr_plugins", "plugins", path=site).stdout
    assert any(
        line.split()[:2] == ["huber", "petmr-huber"] for line in listing.splitlines() if line
    )

    options = ("-o", tmp_path / "out", "--prior", "huber", "--set", "prior.edge=0.1")
    python("-m", "petmr_plugins", "recon", pristine_study_file, *options, path=site)
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert record["settings"]["prior"] == {"name": "huber", "strength": 5.0, "edge": 0.1}
    assert record["versions"]["petmr-huber"] == "1.0"
    for name, image in truth.items():
        error = petmr.read(tmp_path / "out" / f"{name}.nii.gz").array - image.array
        assert (error**2).sum() < 0.25**2 * (image.array**2).sum()


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], {"numpy", "pydantic", "rich", "pluggy"}),
        (["plugins"], {"numpy", "pydantic", "rich"}),
        (["plugins", "--json"], {"numba", "torch", "scipy", "matplotlib", "h5py", "finufft"}),
    ],
)
def test_listing_imports_nothing_heavy(arguments, heavy):
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from petmr_plugins.cli.main import main; main()"
    )
    modules = set(python("-c", code, *arguments).stderr.split())
    assert "click" in modules
    assert not heavy & modules


@pytest.mark.parametrize(
    ("hooks", "words"),
    [
        ({"petmr_prior": lambda: None}, "Did you mean 'petmr_priors'"),
        ({"petmr_priors": lambda wrong: []}, "wrong"),
        ({"petmr_priors": lambda: 1 / 0}, "ZeroDivisionError"),
        ({"petmr_priors": lambda: [petmr.Prior]}, "a list of Plugin"),
        ({"petmr_priors": lambda: [petmr.Plugin("none", petmr.Prior)]}, "already has that name"),
        ({"petmr_priors": lambda: [petmr.Plugin("x", "absent:X")]}, "No module named 'absent'"),
        ({"petmr_priors": lambda: [petmr.Plugin("x", dict)]}, "not a subclass of Prior"),
    ],
)
def test_a_broken_plugin_is_named_and_the_others_still_work(install, hooks, words):
    def discover():
        install(**hooks)
        return {entry.name: entry.package for entry, _ in registry().classes("prior")}

    with pytest.warns(petmr.PetmrWarning, match=f"package guest.*{words}"):
        priors = discover()
    assert priors["none"] == "petmr-plugins"
    assert "guest" not in priors.values()


def test_a_plugin_extends_the_scanner_table(install):
    install(petmr_scanners=lambda: [replace(SCANNER, aliases=("Prototype 7",))])
    assert petmr.find_scanner("prototype_7").rings == SCANNER.rings


def test_a_plugin_backend_serves_a_study(install, pristine_study_file, study):
    class Doubling:
        def projector(self, geometry, grid):
            return 2 * petmr.pet_projector(geometry, grid)

    install(petmr_backends=lambda: [petmr.Plugin("doubling", Doubling)])
    overrides = {"channels.pet.backend": "doubling"}
    doubled = petmr.load_study(pristine_study_file, channels=["pet"], overrides=overrides)
    image = study.channels["pet"].blank()
    ratio = (
        doubled.channels["pet"].operator(image).sum() / study.channels["pet"].operator(image).sum()
    )
    assert 0.7 < ratio < 1.5, "twice the signal, through twice the attenuation"
