import numpy as np
import pytest

from tests.support.linear import DTYPES, adjoint_mismatch, random_array, relative_error, rounding
from usrecon_cli.base import threads
from usrecon_cli.operators.differences import Differences
from usrecon_cli.operators.fft import Fourier


def by_rolling(x):
    v, h = (x - np.roll(x, 1, axis) for axis in (0, 1))
    vv, hh = (np.roll(x, 1, axis) - 2 * x + np.roll(x, -1, axis) for axis in (0, 1))
    return np.stack([v, h, vv, hh, v - np.roll(v, 1, 1)])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(8, 6), (7, 9), (5, 1), (1, 4)])
@pytest.mark.parametrize("order", [1, 2])
def test_differences_match_rolls_their_adjoint_and_their_symbols(order, shape, dtype):
    operator, fourier = Differences(shape, dtype, order), Fourier(shape, dtype)
    x = random_array(shape, dtype)
    expected = by_rolling(x)[: operator.out_shape[0]]
    assert relative_error(operator.forward(x), expected) < rounding(dtype)
    assert adjoint_mismatch(operator) < rounding(dtype)
    filtered = [fourier.inverse(fourier.forward(x) * s) for s in operator.symbols(fourier)]
    assert relative_error(filtered, expected) < rounding(dtype)
    normal = fourier.inverse(fourier.forward(x) * operator.gram(fourier))
    assert relative_error(normal, operator.adjoint(expected)) < rounding(dtype)


def test_threads_share_the_rows_without_seams():
    operator = Differences((701, 300), np.float32, 2)
    x = random_array(operator.in_shape, np.float32)
    with threads.limit(2):
        assert relative_error(operator.forward(x), by_rolling(x)) < 1e-5
        assert adjoint_mismatch(operator) < 1e-5
