"""The compiled wave step against the one in NumPy, which shares neither its layout nor its FFT."""

import numpy as np
import pytest

from tests.support.linear import random_array, relative_error, rounding
from usrecon_cli.base import threads
from usrecon_cli.operators.waves import tiled
from usrecon_cli.operators.waves.field import Field
from usrecon_cli.operators.waves.scheme import Scheme, Stepping
from usrecon_cli.operators.waves.space import Medium, WaveGrid

# With the layer, these have every radix, and whole, short and single tiles.
SHAPES = [(2, 4), (41, 30), (45, 73), (356, 117), (5, 3, 9), (8, 31, 12), (22, 12, 52)]


def scheme_of(shape, dtype, alpha, is_uniform=False):
    rng = np.random.default_rng(0)
    speed, density = (
        mean if is_uniform else mean * rng.uniform(0.9, 1.1, shape) for mean in (1500.0, 1000.0)
    )
    grid = WaveGrid(shape, (1e-4, 1.2e-4, 0.9e-4)[: len(shape)], (0.0,) * len(shape))
    stepping = Stepping(2e-8, 2, like_kwave=True) if sum(shape) % 3 else Stepping(3.5e-8, 2)
    return Scheme(grid, Medium(speed, density, alpha), stepping, dtype)


def run(field, x):
    """The image after some steps with a point held, and the transposed steps' image."""
    places = field.places(np.arange(3, np.prod(field.shape), 7))
    field.release(x)
    for _ in range(4):
        field.step()
        field.impose(places[:2], np.ones(2))
    forward = field.image.copy()
    field.clear()
    for seed in range(4):
        field.flat[places] = random_array(places.shape, seed=seed)
        field.step_transposed()
    return forward, field.release_transposed()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("alpha", "is_uniform"), [(0, False), (3, False), (3, True)])
def test_the_compiled_steps_agree_with_the_plain_ones(shape, dtype, alpha, is_uniform):
    scheme, x = scheme_of(shape, dtype, alpha, is_uniform), random_array(shape, dtype)
    compiled, plain = (run(kind(scheme, dtype), x) for kind in (tiled.TiledField, Field))
    for found, expected in zip(compiled, plain, strict=True):
        assert found.dtype == expected.dtype == dtype
        assert relative_error(found, expected) < rounding(dtype)


@pytest.mark.parametrize("shape", [(45, 73), (8, 31, 12)])
def test_threads_leave_every_bit_alone(shape, monkeypatch):
    monkeypatch.setattr(tiled, "_GRAIN", 1)
    results = []
    for count in (1, 3):
        with threads.limit(count):
            field = tiled.TiledField(scheme_of(shape, np.float32, 3), np.float32)
            results.append(run(field, random_array(shape, np.float32)))
    np.testing.assert_array_equal(*results)
