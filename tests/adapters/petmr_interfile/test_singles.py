import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.files import reader_for
from tests import mmr

DIRECT = {"span": 1, "max_ring_difference": 2}
RATES = 8.0 * np.random.default_rng(0).integers(2000, 12000, 224)


def list_mode(folder, *polls):
    """A poll in each millisecond."""
    words = [np.r_[mmr.TIME + ms, mmr.singles_words(rates)] for ms, rates in enumerate(polls)]
    stray = mmr.SINGLES + (896 << 19)  # as in a measured file
    return mmr.write_list_mode(folder, np.r_[np.concatenate(words), stray, mmr.PROMPT])


def norm_for(data, path):
    return reader_for(path)().read_for(path, data, [])


def test_dead_time_is_niftypets_in_every_bin(tmp_path):
    path = mmr.write_norm(tmp_path, seed=None, calibrated=True)
    data = petmr.read(list_mode(tmp_path, RATES), DIRECT)
    norm, idle = norm_for(data, path), petmr.read(path, DIRECT)
    paralysing, steady = mmr.DEAD_TIME.values()

    def live(crystal, ring):
        half = RATES[crystal // 18 + 28 * (ring // 8)] / 2
        return np.exp(half * paralysing / (1 + half * steady)) / (1 + half * steady)

    # NiftyPET's own crystals of each bin. Its bins run the other way round from the middle.
    view, bin_ = np.indices((252, 344))
    one = np.floor((view + (504 - 2 + 172 - bin_) / 2) % 504).astype(int)
    two = np.floor((view + (2 * 504 - 2 - 172 + bin_) / 2) % 504).astype(int)
    planes = petmr.CrystalPairs(data.geometry).planes
    for first, second in ((0, 0), (30, 30), (7, 9), (57, 55)):
        plane = planes[first, second]
        expected = idle.array[..., plane] * live(one, second) * live(two, first)
        assert norm.array[..., plane] == pytest.approx(expected, rel=1e-5)
    assert norm.live_fraction == pytest.approx(np.exp(-1.2e-6 * RATES.mean()), rel=1e-3)


def test_polls_count_as_much_as_their_rate_and_only_within_the_window(tmp_path):
    header = list_mode(tmp_path, 8000, 24000, 80000)
    options = {"max_ring_difference": 5, "bins": 10, "time_window_s": (0, 0.002)}
    assert petmr.read(header, options).singles == pytest.approx(np.full(224, 20000))


def test_a_sinogram_states_its_singles(tmp_path):
    keys = {f"%bucket singles rate [{n}]": rate for n, rate in enumerate(RATES, start=1)}
    data = petmr.read(mmr.write_sinograms(tmp_path, mmr.random_sinograms(), keys))
    assert np.array_equal(data.singles, RATES)


def test_without_singles_or_parameters_there_is_no_dead_time(tmp_path):
    small = {"max_ring_difference": 5, "bins": 10}
    partly = petmr.read(mmr.write_list_mode(tmp_path, mmr.random_words()), small)
    assert norm_for(partly, mmr.write_norm(tmp_path, calibrated=True)).live_fraction is None
    polled = petmr.read(list_mode(tmp_path, RATES), small)
    assert norm_for(polled, mmr.write_norm(tmp_path)).live_fraction is None


def test_impossible_losses_are_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(mmr.DEAD_TIME, "paralyzing ring DT parameters", 1e-5)
    data = petmr.read(list_mode(tmp_path, RATES), {"max_ring_difference": 5, "bins": 10})
    with pytest.raises(petmr.InputError, match="dead_time = false"):
        norm_for(data, mmr.write_norm(tmp_path, calibrated=True))


def test_a_window_between_two_polls_takes_those_around_it(tmp_path):
    rates = {0: 8000, 4: 16_000, 6: 16_000, 10: 80_000}
    words = [
        [mmr.TIME + 1000 * s, *(mmr.singles_words(rates[s]) if s in rates else ())]
        for s in range(11)
    ]
    keys = {"time_window_s": [4.5, 5.5], "view_mashing": 12, "max_ring_difference": 5}
    data = petmr.read(mmr.write_list_mode(tmp_path, np.concatenate(words)), keys)
    assert np.array_equal(data.singles, np.full(224, 16_000))
