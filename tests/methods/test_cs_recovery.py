import numpy as np
import pytest

from tests.support.compressive import simulated
from tests.support.linear import random_array, relative_error
from usrecon_cli.base.data import Sampling
from usrecon_cli.config.schema.cs_deconv import SamplingSettings
from usrecon_cli.methods.cs_deconv.recovery import Recovery, has_pattern
from usrecon_cli.operators.convolution import CircularConvolution
from usrecon_cli.operators.sampling import Sampler
from usrecon_cli.simulation.cs_deconv import draw_sampling


def speckle(signal="rf"):
    scan = simulated(shape=(256, 96), signal=signal, probe={"line_pitch": 0.25})
    truth = scan.truth[0]
    return CircularConvolution(scan.psf.kernels[0], truth.shape, truth.dtype).forward(truth)


def recover(frame, **keys):
    sampling = draw_sampling(frame.shape, SamplingSettings(**keys))
    sampler = Sampler(sampling, frame.dtype)
    y = sampler.forward(frame)
    recovered = Recovery(sampling, frame.dtype)(y)
    assert relative_error(sampler.forward(recovered.frame), y) < 1e-5
    return recovered


@pytest.mark.parametrize("signal", ["rf", "iq"])
@pytest.mark.parametrize(
    ("keys", "allowed"),
    [
        ({}, 0.03),
        ({"transform": "identity"}, 0.06),
        ({"drop": "lines"}, 0.12),
        ({"drop": "regular-lines", "ratio": 0.5}, 0.08),
        ({"ratio": 1}, 1e-5),
    ],
)
def test_speckle_is_recovered_with_no_psf(keys, allowed, signal):
    frame = speckle(signal)
    assert relative_error(recover(frame, **keys).frame, frame) < allowed


@pytest.mark.parametrize("mask", ["rows", "random rows", "both", "chessboard"])
def test_gaps_along_depth_are_filled_too(mask):
    frame = speckle("iq")
    rows, columns = np.indices(frame.shape)
    kept = {
        "rows": rows % 2 == 0,
        "random rows": np.random.default_rng(0).random(len(frame))[rows] < 0.5,
        "both": (rows % 2 == 0) & (columns % 2 == 0),
        "chessboard": (rows + columns) % 2 == 0,
    }[mask]
    recovery = Recovery(Sampling("identity", np.ones(frame.shape, np.int8), kept), frame.dtype)
    assert relative_error(recovery(frame[kept]).frame, frame) < 0.15


def test_the_error_is_close_to_the_noise_and_the_unbiased_frame_carries_it():
    frame = speckle()
    level = 0.1 * frame.std()
    recovered = recover(frame + level * random_array(frame.shape, frame.dtype), ratio=0.5)
    assert level < recovered.error < 1.3 * level
    assert (recovered.unbiased - frame).std() == pytest.approx(recovered.error / 0.5**0.5, rel=0.1)


@pytest.mark.parametrize("shape", [(96, 64), (5, 3), (1, 1), (40, 1)])
@pytest.mark.parametrize("keys", [{"ratio": 0.05}, {"transform": "identity"}, {"drop": "lines"}])
def test_what_cannot_be_recovered_does_not_blow_up(shape, keys):
    noise = random_array(shape, np.float32)
    assert relative_error(recover(noise, **keys).frame, noise) < 1.3


def test_lines_and_grids_are_patterns_but_random_samples_are_not():
    rows, columns = np.indices((90, 70))
    rng = np.random.default_rng(0)
    assert has_pattern(rng.random(70)[columns] < 0.5) and has_pattern((rows + columns) % 2 == 0)
    assert not any(has_pattern(rng.random(rows.shape) < share) for share in (0.05, 0.5, 0.95))
