import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.support.linear import DTYPES, random_array
from usrecon_cli.priors.shrinkage import PowerPenalty

EXPONENTS = [1, 1.01, 1.2, 4 / 3, 1.5, 1.9, 2]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("p", EXPONENTS)
def test_prox_is_the_brute_force_minimiser(p, dtype):
    l1, l2, step = 0.7, 0.3, 0.8
    v = (random_array((12,), dtype) * np.logspace(-2, 1.5, 12)).astype(dtype)
    v[0] = 0
    result = PowerPenalty(l1, l2, p).prox(v, step, np.empty_like(v))
    for given, found in zip(v, result, strict=True):
        size = float(abs(given))
        best = minimize_scalar(
            lambda q, size=size: step * (l1 * q**p + l2 * q * q / 2) + (q - size) ** 2 / 2,
            bounds=(0, size + 1),
            options={"xatol": 1e-10},
        ).x
        assert found == pytest.approx(best * np.sign(given), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("p", [1.01, 4 / 3, 1.5, 1.99])
@pytest.mark.parametrize("weight", [1e-12, 1e-3, 1e6])
def test_prox_solves_its_equation_at_extreme_scales(p, weight):
    v = np.logspace(-9, 9, 37)
    q = PowerPenalty(weight, p=p).prox(v, 1.0, np.empty_like(v))
    assert np.all((q >= 0) & (q <= v * (1 + 1e-12)))
    held = q > 1e-300
    np.testing.assert_allclose((q + p * weight * q ** (p - 1))[held], v[held], rtol=1e-9)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_value(p, dtype):
    x = random_array((51, 43), dtype)
    expected = 0.7 * np.sum(np.abs(x) ** p) + 0.15 * np.sum(np.abs(x) ** 2)
    assert PowerPenalty(0.7, 0.3, p).value(x) == pytest.approx(expected, rel=1e-5)
