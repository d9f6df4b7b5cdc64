import numpy as np
import pytest

from tests.support.linear import DTYPES, random_array, relative_error, rounding
from usrecon_cli.base import threads
from usrecon_cli.operators.patches import PatchSpectra


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(32, 16), (45, 19), (3, 1)])
def test_merging_undoes_splitting(shape, dtype):
    patches, frame = PatchSpectra(shape, (8, 4), dtype), random_array(shape, dtype)
    with threads.limit(2):
        merged = patches.merge(patches.split(frame, patches.empty()))
    assert relative_error(merged, frame) < rounding(dtype)


def test_white_noise_keeps_its_variance():
    patches, noise = PatchSpectra((256, 128), (16, 8), np.float32), random_array((256, 128), "f")
    assert np.mean(abs(patches.split(noise, patches.empty())) ** 2) == pytest.approx(1, abs=0.03)
    assert patches.powers(3 * noise).mean() == pytest.approx(9, rel=0.03)


def test_a_tone_falls_in_its_own_bin():
    rows, columns = np.ogrid[:64, :32]
    tone = np.exp(2j * np.pi * (3 * rows / 16 - columns / 8))
    patches = PatchSpectra(tone.shape, (16, 8), tone.dtype)
    spectrum = abs(patches.split(tone, patches.empty())[3, 3])
    assert np.unravel_index(spectrum.argmax(), spectrum.shape) == (3, 7)
