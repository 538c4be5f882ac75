import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.running.turning import quick_phase
from petmr_plugins.workflows.simulation.field import gradient_echo_phase


def test_a_bubble_of_air_has_the_field_of_a_dipole():
    grid = petmr.Grid.centred((61, 61, 61), 3)
    places = grid.positions()
    radii = np.linalg.norm(places, axis=-1)
    phase = gradient_echo_phase(petmr.Image(0.096 * (radii > 15), grid), grid)
    shell = (radii > 24) & (radii < 33)
    ppm = 9.4 / 3 * (15 / radii[shell]) ** 3 * (3 * (places[shell][:, 2] / radii[shell]) ** 2 - 1)
    radians = 2 * np.pi * 123.2 * 0.0025 * ppm
    assert phase[shell] @ radians / (radians @ radians) == pytest.approx(1, abs=0.15)
    assert np.corrcoef(phase[shell], radians)[0, 1] > 0.97


def test_a_realistic_phase_is_quick_and_leaves_the_truth_alone(tmp_path):
    settings = {"dimensions": 2, "channels": ["t1"], "acceleration": 1, "height_mm": -30, "snr": 30}
    for phase in ("realistic", "smooth"):
        path = petmr.simulate(tmp_path / phase, settings | {"phase": phase})
    truths = (petmr.read(each / "truth/t1.nii.gz").array for each in tmp_path.iterdir())
    assert np.array_equal(*truths)
    assert quick_phase(petmr.load_study(path).channels["t1"]) is None
    assert (
        quick_phase(petmr.load_study(tmp_path / "realistic/study.toml").channels["t1"]) is not None
    )
