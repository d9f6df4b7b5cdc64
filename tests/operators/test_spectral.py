import numpy as np
import pytest

from tests.support.linear import random_array, relative_error, rounding
from usrecon_cli.operators.waves.spectral import Spectra

SHAPES = [(2, 8), (45, 34), (49, 77), (360, 121), (5, 3, 9), (12, 35, 16), (26, 16, 57)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("way", ["each", "fan_out", "add_up"])
def test_a_filter_agrees_with_numpy(shape, dtype, way):
    ndim, axes = len(shape), range(1, len(shape) + 1)
    fields = random_array((ndim, *shape), dtype)
    transfers = np.fft.rfftn(random_array(fields.shape, seed=1), axes=axes)
    spectrum = np.fft.rfftn(fields[:1] if way == "fan_out" else fields, axes=axes)
    expected = np.fft.irfftn(spectrum * transfers, shape, axes)
    expected = expected.sum(axis=0, keepdims=True) if way == "add_up" else expected
    flat = fields.reshape(ndim, shape[0], -1)

    def load(work, rows):
        work[:, : rows.stop - rows.start] = flat[:, rows]

    def store(work, rows):
        flat[:, rows] = work[:, : rows.stop - rows.start]

    spectra = Spectra(shape, dtype)
    spectra.update(0, load, ndim)
    spectra.filter(spectra.factors(transfers), way == "fan_out", way == "add_up")
    spectra.update(len(expected), store, 0)
    assert relative_error(fields[: len(expected)], expected) < rounding(dtype)
