"""What reaches the user when the real STIR or SIRF fails."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_stir.containers import STIR
from tests.phantoms import GEOMETRY

IMAGE_THERE_AND_BACK = """
import numpy as np, petmr_plugins as petmr, petmr_{0} as adapter
image = petmr.Image(np.ones((3, 5, 5)), petmr.Grid.centred((3, 5, 5), 2))
print(adapter.from_{0}(adapter.to_{0}(image)).array.sum())
"""
ATTENUATION_WITHOUT_ITS_SYMMETRIES = """
import stir
from petmr_stir.containers import STIR
with STIR.calling():
    scanner = stir.Scanner.get_scanner_from_name("Siemens mMR")
    info = stir.ProjDataInfo.construct_proj_data_info(scanner, 3, 4, 12, 5, False)
    data = stir.ProjDataInMemory(stir.ExamInfo(), info)
    tracer = stir.ForwardProjectorByBinUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
    mu_map = stir.FloatVoxelsOnCartesianGrid(info)
    factors = stir.BinNormalisationFromAttenuationImage(mu_map, tracer)
    factors.set_up(data.get_exam_info(), info)
    factors.undo(data)
"""


def run(script, folder):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("STIR_")}
    command = [sys.executable, "-W", "error::ResourceWarning", "-c", script]
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, cwd=folder, check=False
    )


def test_an_environment_that_is_not_activated_works_in_silence(toolkit_backend, tmp_path):
    if not Path(sys.base_prefix, "conda-meta").exists():
        pytest.skip("not a conda environment")
    ended = run(IMAGE_THERE_AND_BACK.format(toolkit_backend), tmp_path)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "75.0\n", "")


def test_a_wrong_configuration_folder_is_blamed_and_not_the_grid(
    toolkit_backend, tmp_path, monkeypatch
):
    monkeypatch.setenv("STIR_CONFIG_DIR", str(tmp_path))
    with pytest.raises(petmr.InputError, match=r"could not open .*Set STIR_CONFIG_DIR") as caught:
        petmr.pet_projector(GEOMETRY, GEOMETRY.grid(), toolkit_backend)
    assert "grid" not in str(caught.value)


def test_a_grid_is_blamed_when_it_is_the_cause(toolkit_backend):
    with pytest.raises(petmr.InputError, match=r"z-grid spacing.*Check the image grid"):
        petmr.pet_projector(GEOMETRY, GEOMETRY.grid((7, 21, 21), 5), toolkit_backend)


def test_the_warning_that_holds_the_cause_is_passed_on(stir, tmp_path):
    header = tmp_path / "data.hs"
    petmr.write(petmr.Sinogram(np.ones(GEOMETRY.shape), GEOMETRY), header)
    header.write_text(header.read_text().replace("tangential coordinate", "sideways"))
    with (
        pytest.raises(petmr.InputError, match=r"It warned: .*coordinate") as caught,
        STIR.calling(),
    ):
        STIR.load(str(header))
    assert "grid" not in str(caught.value)


def test_an_abort_leaves_stirs_last_words(stir, tmp_path):
    ended = run(ATTENUATION_WITHOUT_ITS_SYMMETRIES, tmp_path)
    assert ended.returncode != 0
    assert "Problem with symmetries" in ended.stderr
    if "Traceback" not in ended.stderr:  # a STIR without threads raises instead
        assert "Python ended during a call to STIR" in ended.stderr
