import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import petmr_plugins as petmr
from petmr_support.supports import grades_of, measured_weights, top_share
from petmr_support.transforms import transform_for
from tests.checks import assert_adjoint, random_array, relative_error


@given(
    st.sampled_from(["haar", "differences", "db1", "sym4"]),
    st.tuples(st.integers(1, 5), st.integers(1, 9), st.integers(2, 11)),
    st.sampled_from([np.float32, np.complex64]),
)
def test_the_adjoint_and_the_gram_operator_are_exact(name, shape, dtype):
    transform = transform_for(name, petmr.Grid.centred(shape, (3, 1, 2)), np.dtype(dtype))
    assert_adjoint(transform)
    x = random_array(shape, dtype)
    assert relative_error(transform.gram(x), transform.H(transform(x))) < 1e-5


def test_the_haar_bands_of_a_slice_are_the_three_filters_of_the_thesis():
    from scipy.signal import correlate2d

    x = random_array((1, 6, 7))
    bands = transform_for("haar", petmr.Grid.centred(x.shape, 1), x.dtype)(x)[:, 0]
    h1, h3 = np.array([[1, 1], [-1, -1]]), np.array([[1, -1], [-1, 1]])
    padded = np.pad(x[0], (0, 1), "wrap")
    expected = [correlate2d(padded, h, "valid") for h in (-h1.T, -h1, h3)]
    assert relative_error(2 * bands, expected) < 1e-6


def test_differences_across_thick_slices_count_less():
    x = random_array((3, 4, 5))
    bands = transform_for("differences", petmr.Grid.centred(x.shape, (4, 2, 2)), x.dtype)(x)
    expected = [(np.roll(x, -1, axis) - x) * scale for axis, scale in enumerate((0.5, 1, 1))]
    assert relative_error(bands, expected) < 1e-6


def test_a_wavelet_is_that_of_pywavelets():
    x = random_array((1, 32, 40))
    transform = transform_for("db2", petmr.Grid.centred(x.shape, 1), x.dtype)
    expected, places = pywt.coeffs_to_array(pywt.wavedecn(x[0], "db2", "periodization", 3))
    assert relative_error(transform(x)[0, 0], expected) < 1e-6
    assert transform.coarse[1:] == places[0]


def test_the_support_is_the_top_fraction_without_ties_or_unseen_voxels():
    detail = np.r_[np.arange(100.0), np.nan]
    assert np.flatnonzero(top_share(detail, 0.1)).tolist() == list(range(90, 100))
    assert top_share(np.r_[np.zeros(98), 1, 2], 0.5).sum() == 2
    assert not top_share(np.full(3, np.nan), 0.5).any()


def test_measured_weights_follow_a_support_only_as_far_as_it_is_true():
    rng = np.random.default_rng(0)
    sizes = rng.exponential(1, 100_000) ** 3
    true, unrelated, inverted = (
        measured_weights(grades_of(detail, 0.9), sizes)
        for detail in (sizes, rng.random(sizes.size), -sizes)
    )
    assert true[sizes.argmax()] < true[sizes.argmin()] / 5
    assert np.ptp(unrelated) < 0.1
    assert inverted == pytest.approx(1)
    assert true @ sizes == pytest.approx(sizes.sum())
