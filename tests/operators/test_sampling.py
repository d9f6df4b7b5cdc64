import numpy as np
import pytest
from scipy.fft import dctn

from tests.support.linear import DTYPES, adjoint_mismatch, random_array, relative_error, rounding
from usrecon_cli.base.data import Sampling
from usrecon_cli.operators.sampling import Sampler


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("shape", "grid"), [((8, 6), None), ((9, 7), None), ((9, 7), (12, 10))])
@pytest.mark.parametrize("transform", ["dct", "identity"])
def test_sampling_follows_the_file_layout_and_has_orthonormal_rows(transform, shape, grid, dtype):
    rng = np.random.default_rng(0)
    signs, kept = rng.choice(np.int8([-1, 1]), shape), rng.random(shape) < 0.4
    phi = Sampler(Sampling(transform, signs, kept), dtype, grid)
    x = random_array(phi.in_shape, dtype)
    frame = signs * x[: shape[0], : shape[1]]
    expected = (dctn(frame, norm="ortho") if transform == "dct" else frame)[kept]
    assert relative_error(phi.forward(x), expected) < rounding(dtype)
    assert adjoint_mismatch(phi) < rounding(dtype)
    assert relative_error(phi.forward(phi.adjoint(expected)), expected) < rounding(dtype)
