import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.contest.scores import load_truths
from tests.checks import relative_error

PLAIN = {"dimensions": 2, "voxel_mm": 4, "channels": ["pet"], "counts": 2e5}
MM_PER_PS = 0.15


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    return petmr.simulate(tmp_path_factory.mktemp("timed"), PLAIN | {"tof_fwhm_ps": 300})


def truth_of(path):
    return load_truths(path, petmr.load_study(path).channels)["pet"].image.array


def test_the_truth_explains_the_timing_bins(timed):
    pet = petmr.load_study(timed).channels["pet"]
    expected = pet.operator(truth_of(timed)) + pet.noise.background
    assert pet.data.shape[3] % 2
    assert np.mean((pet.data - expected) ** 2 / expected) == pytest.approx(1, abs=0.05)
    assert np.mean((pet.data[..., ::-1] - expected) ** 2 / expected) > 1.1


def test_summed_over_timing_bins_it_is_the_plain_study(timed, tmp_path):
    plain = petmr.simulate(tmp_path, PLAIN)
    assert relative_error(truth_of(timed), truth_of(plain)) < 1e-3
    ours, theirs = (petmr.read(each.with_name("background.hs")).array for each in (timed, plain))
    assert relative_error(ours.sum(axis=3), theirs) < 2e-3


def test_randoms_are_flat_in_time_and_scatter_is_wider_than_the_trues(timed):
    pet = petmr.load_study(timed).channels["pet"]
    randoms = 0.1 * 2e5 / pet.data.size
    assert pet.noise.background.min() >= 0.999 * randoms
    along_mm = (np.arange(pet.data.shape[3]) - pet.data.shape[3] // 2) * 150 * MM_PER_PS
    scatter, trues = (
        np.average(along_mm**2, weights=each.sum(axis=(0, 1, 2)))
        for each in (pet.noise.background - randoms, pet.operator(truth_of(timed)))
    )
    assert np.sqrt(scatter - trues) == pytest.approx(40, rel=0.1)


def test_thinning_keeps_the_timing_and_the_unit(timed, tmp_path):
    whole = petmr.load_study(timed).channels["pet"]
    thin = petmr.load_study(petmr.simulate(tmp_path, {"thin": timed, "dose": 0.5})).channels["pet"]
    assert thin.data.sum() == pytest.approx(whole.data.sum() / 2, rel=0.01)
    assert np.allclose(thin.noise.background, whole.noise.background / 2)
    assert np.allclose(thin.operator(truth_of(timed)), whole.operator(truth_of(timed)) / 2)


def test_stir_reads_the_timing_bins(stir, timed):
    data = stir.ProjData.read_from_file(str(timed.with_name("prompts.hs")))
    scanner = data.get_proj_data_info().get_scanner()
    assert data.get_num_tof_poss() == petmr.read(timed.with_name("prompts.hs")).geometry.tof_bins
    assert (scanner.get_timing_resolution(), scanner.get_size_of_timing_pos()) == (300, 150)
