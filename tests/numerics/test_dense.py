"""The small kernels, where a shortcut could differ from NumPy's plain way."""

import numpy as np
import pytest

from wlq.numerics.linalg.dense import is_definite, is_finite, largest, least


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("entry", "finite"), [(1.0, True), (1e308, True), (-np.inf, False), (np.nan, False)]
)
def test_an_entry_is_finite_even_if_its_square_is_not(entry, finite, order):
    assert is_finite(np.array([[0.0, entry], [1.0, 2.0]], order=order)) is finite


def test_the_extremes_keep_a_nan():
    X = np.array([[3.0, -4.0], [7.0, 1.0]]).T
    assert (least(X), largest(X)) == (-4, 7)
    X[1, 1] = np.nan
    assert np.isnan([least(X), largest(X)]).all()


@pytest.mark.parametrize("order", "CF")
def test_a_shift_moves_the_diagonal_of_a_copy(order):
    X = np.array([[1.0, 2.0], [2.0, 1.0]], order=order)  # Definite once the diagonal's product > 4.
    assert is_definite(X, np.array([0.0, 3.1]))
    assert not is_definite(X, np.array([0.0, 2.9]))
    assert X.tolist() == [[1, 2], [2, 1]]
