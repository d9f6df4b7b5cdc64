import numpy as np
import pytest

from tests.support.linear import random_array
from usrecon_cli.priors.gtv import GeneralisedTV, GroupPenalty


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("p", [0.3, 0.8, 1.0])
@pytest.mark.parametrize("separate", [False, True])
def test_the_prox_is_the_global_minimiser(separate, p, dtype):
    prior = GroupPenalty(2.4, p, separate)
    v = random_array((5 if separate else 2, 6, 5), dtype)
    lengths = abs(v) if separate else np.linalg.norm(v, axis=0, keepdims=True)
    weights = 1.2 * np.reshape([1, 1, 0.5, 0.5, 0.5] if separate else [1], (-1, 1, 1, 1))
    trials = lengths[..., None] * np.linspace(0, 1, 4001)
    costs = weights * trials**p + (trials - lengths[..., None]) ** 2 / 2
    expected = v * costs.argmin(axis=-1) / 4000
    result = prior.prox(v, 0.5, np.empty_like(v))
    assert 0 < np.count_nonzero(result) < result.size
    np.testing.assert_allclose(result, expected, atol=1e-3)


def test_the_value_of_a_stripe():
    image = np.zeros((8, 3))
    image[2:5] = 2
    for differences, edges in (("gradient", 6), ("separate", 6 + 12 / 2)):
        prior = GeneralisedTV(weight=3.0, p=0.8, differences=differences)
        assert prior.value(image) == pytest.approx(3 * edges * 2**0.8)
        assert prior.value(np.ones((3, 3))) == 0


def test_curvatures_give_the_slope_of_the_penalty():
    prior = GroupPenalty(2.0, 0.8, separate=True)
    d, step = random_array((5, 4, 4)), 1e-7 * random_array((5, 4, 4), seed=1)
    slope = prior.curvatures(d, 1e-9, np.empty_like(d)) * d
    assert prior.value(d + step) - prior.value(d) == pytest.approx(np.sum(slope * step), rel=1e-4)
