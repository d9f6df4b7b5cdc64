import numpy as np
import pytest

from tests.support.cases import case
from tests.support.linear import relative_error
from tests.support.pat import CELL, discs, recorded, ring
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.pat import SimulatePatSettings
from usrecon_cli.formats.read import open_recording
from usrecon_cli.formats.source import Source
from usrecon_cli.simulation.pat import simulate


@pytest.mark.parametrize("name", ["2d_lossless", "2d_absorbing", "3d_absorbing"])
def test_the_traces_are_k_waves(name):
    settings = SimulatePatSettings()
    source = Source.parse(str(case(f"pat/forward{name}.h5")))
    with open_recording(source, settings, for_truth=True) as scene:
        assert relative_error(simulate(scene, settings).frames[0], scene.frames[0]) < 1e-5


@pytest.mark.parametrize("shape", [[33, 40], [14, 15, 8]])
@pytest.mark.parametrize("model", ["auto", "homogeneous"])
def test_the_phantom_gives_traces_with_the_noise_asked_for(shape, model):
    keys = {"grid": {"shape": shape}, "model": model, "pml": 4}
    clean, noisy = (simulate(None, SimulatePatSettings(**keys, snr=snr)) for snr in (None, 20))
    assert clean.truth.shape == clean.grid_shape == tuple(shape)
    assert len(clean.positions) == len(clean.frames[0])
    assert relative_error(noisy.frames[0], clean.frames[0]) == pytest.approx(0.1, rel=0.1)


def test_the_order_of_the_sensors_is_the_order_of_the_traces():
    positions, order = ring(7, 10 * CELL), [3, 0, 6, 1, 5, 2, 4]
    traces = recorded(discs(24), positions).frames[0]
    assert np.allclose(recorded(discs(24), positions[order]).frames[0], traces[order], atol=1e-6)


def test_a_long_sampling_period_is_split_into_steps():
    fine, coarse = (
        recorded(discs(24), ring(3, 10 * CELL), sensors={"dt": n * 1.9e-8}, samples=60 // n + 1)
        for n in (1, 6)
    )
    assert relative_error(coarse.frames[0], fine.frames[0][:, ::6]) < 1e-3


def test_a_truth_off_the_grid_is_refused():
    with pytest.raises(InputError, match="the truth has shape"):
        recorded(discs(24), ring(3, 10 * CELL), grid={"shape": [20, 20]})
