import numpy as np
import pytest

from petmr_plugins.arrays import combined, copied
from tests.checks import random_array


@pytest.mark.parametrize("shape", [(3, 4), (1, 700, 501), (300_007,), (3, 1, 90_001)])
@pytest.mark.parametrize("threads", ["1", "3"])
def test_work_in_blocks_equals_numpys_on_any_threads(shape, threads, monkeypatch):
    monkeypatch.setenv("PETMR_THREADS", threads)
    a, b = random_array(shape), random_array(shape, np.complex64, 1)
    assert np.array_equal(combined(a, 0.3, b), a + 0.3 * b)
    assert np.array_equal(copied(b.T), b.T)
    copied(a, (target := np.empty(shape[::-1], np.complex64)).T)
    assert np.array_equal(target, a.T)
