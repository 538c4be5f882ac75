import os
import subprocess
import sys

import pytest

from petmr_plugins.workflows.scaffolding import TEMPLATE_KINDS


def test_each_kind_installs_passes_its_own_test_and_runs(cli, study_file, tmp_path):
    folders = [tmp_path / kind for kind in TEMPLATE_KINDS]
    for folder in folders:
        outcome = cli("new-plugin", f"my-{folder.name}", "--kind", folder.name, "-o", folder)
        assert (outcome.status, outcome.err) == (0, "")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        command = [sys.executable, "-m", *map(str, arguments)]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    python("pip", "install", *offline, "--target", "site", *folders)
    assert "5 passed" in python("pytest", *folders)
    method = ("--prior", "my-prior", "--solver", "my-solver", "--set", "solver.iterations=2")
    method += ("--set", "channels.pet.model=my-model")
    assert "Reconstructed pet, t1" in python(
        "petmr_plugins", "recon", study_file, "-o", "out", *method
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("My Prior", "cannot name a plugin"),
        ("3d", "start with a letter"),
        ("tv", "already the prior 'tv' of package petmr-plugins"),
        ("classical", "already a module petmr_classical"),
        ("fine", "README.md already exists"),
    ],
)
def test_a_bad_name_or_a_used_folder_is_refused(cli, tmp_path, name, words):
    (tmp_path / "README.md").write_text("Mine")
    outcome = cli("new-plugin", name, "-o", tmp_path)
    assert outcome.status == 2
    assert words in outcome.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("README.md", "Mine")]
