import json
import os
import subprocess
import sys

import pytest

QUICK = ("--set", "solver.iterations=2")


def test_recon_takes_a_prior_channels_and_settings(cli, pristine_study_file, tmp_path):
    choices = ("--prior", "quadratic", "--channels", "t1", "--set", "prior.strength.t1=0.5")
    outcome = cli("recon", pristine_study_file, "-o", tmp_path, *choices, *QUICK)
    assert (outcome.status, outcome.err) == (0, "")
    assert sorted(p.name for p in tmp_path.iterdir()) == ["report.html", "run.json", "t1.nii.gz"]
    settings = json.loads((tmp_path / "run.json").read_text())["settings"]
    assert settings["prior"] == {"name": "quadratic", "strength": {"t1": 0.5}, "neighbourhood": 3}
    assert settings["solver"]["iterations"] == 2


def test_a_result_is_replaced_only_on_request(cli, pristine_study_file, tmp_path):
    command = ("recon", pristine_study_file, "-o", tmp_path, "--prior", "none", *QUICK)
    assert cli(*command).status == 0
    refused = cli(*command)
    assert refused.status == 2
    assert "--overwrite" in refused.err
    assert cli(*command, "--overwrite").status == 0
    listed = json.loads(cli("info", tmp_path, "--json").out)["files"]
    assert [listed[name]["kind"] for name in ("run.json", "pet.nii.gz")] == ["result", "image"]


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_with_the_time_left(pristine_study_file, tmp_path):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "petmr_plugins", "recon", pristine_study_file, "-o", tmp_path]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "TTY_INTERACTIVE": "1"}
    slow = ("--set", "solver.iterations=150")
    with subprocess.Popen([*command, *slow], stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # Linux reports the end of a terminal this way
            os.close(screen)
    assert process.returncode == 0
    assert b"Reconstructing" in shown
    assert b" left" in shown


def test_plugins_says_what_fits_what_and_documents_each_parameter(cli):
    catalogue = json.loads(cli("plugins", "--json").out)
    priors = {prior["name"]: prior for prior in catalogue["priors"]}
    assert priors["quadratic"]["capabilities"] == ["Differentiable", "Separable", "Reweighted"]
    assert priors["mutual-quadratic"]["solvers"] == ["reweighted", "map-em"]
    for plugin in (plugin for group in catalogue.values() for plugin in group):
        assert plugin["package"] == "petmr-plugins"
        assert all(parameter["description"] for parameter in plugin.get("parameters", ()))
    assert "neighbourhood = 3  (3 | 5)" in cli("plugins", "mutual-quadratic").out
    assert "Did you mean 'native'?" in cli("plugins", "nativ").err


def test_info_describes_a_study_and_its_files(cli, pristine_study_file, scan):
    study = json.loads(cli("info", pristine_study_file, "--json").out)
    assert study["channels"]["pet"]["sum"] == scan[0]["prompts.hs"].array.sum()
    assert study["channels"]["t1"]["grid"]["voxel_size_mm"] == [4, 3, 3]
    assert study["prior"] == "mutual-quadratic"
    assert "3D Cartesian, 3 coils" in cli("info", pristine_study_file.with_name("t1.h5")).out
    folder = json.loads(cli("info", pristine_study_file.parent, "--json").out)
    assert (len(folder["files"]), folder["other_files"]) == (5, 3)
    assert cli("info", pristine_study_file.with_name("absent.h5")).status == 2
