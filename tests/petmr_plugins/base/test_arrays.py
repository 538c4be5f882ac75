import warnings

import numpy as np
import pytest

from petmr_plugins.base.arrays import blockwise, combined, copied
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


@pytest.mark.parametrize("other", [2.0, np.arange(256.0), np.arange(2.0**16).reshape(1, 256, 256)])
def test_large_arrays_broadcast_as_small_ones_do(other):
    a = random_array((8, 256, 256))
    assert np.array_equal(blockwise(np.add, other, a), other + a)


def test_numpys_error_state_holds_on_every_thread(monkeypatch):
    monkeypatch.setenv("PETMR_THREADS", "3")
    huge = np.full(2**22, 3e38, np.float32)
    with warnings.catch_warnings(action="error"), np.errstate(over="ignore"):
        assert np.isinf(combined(huge, 1, huge)).all()
