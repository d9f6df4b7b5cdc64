import numpy as np
import pytest
from scipy import ndimage

from usrecon_cli.operators.smoothing import gaussian, local_maximum

SHAPES = [(1, 1), (3, 70), (64, 1), (101, 33)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("deviations", [(0.1, 0.0), (0.6, 2.5), (40.0, 0.1)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_gaussian_is_scipys(shape, deviations, dtype):
    image = np.random.default_rng(0).random(shape).astype(dtype) ** 8
    found = gaussian(image, deviations)
    assert found.dtype == dtype
    assert not np.shares_memory(found, image)
    expected = ndimage.gaussian_filter(image, deviations, truncate=3)
    np.testing.assert_allclose(found, expected, rtol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("radii", [(0, 1), (2, 0), (5, 3)])
def test_the_local_maximum_is_scipys(shape, radii):
    image = np.random.default_rng(0).normal(size=shape)
    expected = ndimage.maximum_filter(image, [2 * radius + 1 for radius in radii])
    np.testing.assert_array_equal(local_maximum(image, radii), expected)
