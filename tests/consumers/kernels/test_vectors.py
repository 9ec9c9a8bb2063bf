import numba
import numpy as np
import pytest

from consumers.kernels.vectors import load, matrix_product, weighted_sum

RANDOM = np.random.default_rng(0)


def test_a_product_of_gathered_rows_is_numpys():
    left, right = RANDOM.normal(size=(9, 5)).astype("f4"), RANDOM.normal(size=(16, 32)).astype("f4")
    left[4, 2], chosen, out = np.nan, RANDOM.integers(9, size=(12, 3)), np.empty((12, 32), "f4")
    matrix_product(left.ravel(), 5 * chosen, right[:-1], right[-1], np.float32(0), out)
    expected = np.maximum(left[chosen].reshape(12, 15) @ right[:-1] + right[-1], 0)
    np.testing.assert_allclose(out, expected, atol=1e-5)


@pytest.mark.parametrize("length", [1, 15, 16, 17, 40])
def test_a_weighted_sum_of_any_length_writes_nothing_beyond_it(length):
    source, weights = RANDOM.random(length + 2, "f4"), np.array([1, 2, 4], "f4")
    out = np.full(length + 32, -1, "f4")
    weighted_sum(source, np.arange(3), weights, out[16:-16])
    expected = np.pad(np.correlate(source, weights), 16, constant_values=-1)
    np.testing.assert_allclose(out, expected, rtol=1e-6)


def test_an_array_with_gaps_between_its_values_is_refused():
    def first(values):
        load(values, 0)

    with pytest.raises((TypeError, numba.TypingError), match="contiguous float32"):
        numba.njit(first)(np.zeros(64, "f4")[::2])
