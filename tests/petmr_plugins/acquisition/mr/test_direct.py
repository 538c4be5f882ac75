import numpy as np
import pytest

from petmr_plugins.acquisition.mr.direct import DirectTransform
from tests.checks import assert_adjoint, dense, direct_dft


@pytest.mark.parametrize("shape", [(7,), (4, 5), (3, 4, 5)])
def test_it_is_the_definition(shape):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (2100, len(shape)))
    transform = DirectTransform(points, shape)
    assert np.allclose(dense(transform), direct_dft(points, shape), atol=1e-6)
    assert_adjoint(transform)
