"""Photoacoustic traces, and their geometry from the file or from the settings."""

import numpy as np
import pytest

from tests.support import forms
from tests.support.files import CINE, assert_same, recording_of, refusal, save_h5, save_npy, whole
from usrecon_cli.base.data import Frames
from usrecon_cli.base.recording import Recording
from usrecon_cli.formats.describe import describe
from usrecon_cli.formats.source import Source
from usrecon_cli.formats.write import write_recording

SERIES = CINE.swapaxes(1, 2)[:, :12]
TRACES = SERIES[0]
RING = 0.02 * np.stack([np.cos(np.arange(12) / 2), np.sin(np.arange(12) / 2)], axis=1)
SPEED = 1500 + np.arange(48.0).reshape(8, 6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "traces.h5"


def test_a_recording_comes_back_as_it_was_written(path):
    facts = {"dt": 2e-8, "density": 1000.0, "alpha_coeff": 0.75, "alpha_power": 1.5}
    facts |= {"grid_shape": (8, 6), "grid_spacing": (1e-4, 2e-4), "grid_center": (0.0, 1e-3)}
    truth = Frames.of(np.stack([SPEED, 2 * SPEED, 3 * SPEED]))
    written = Recording(Frames.of(SERIES), positions=RING, sound_speed=SPEED, truth=truth, **facts)
    write_recording(path, written)
    with recording_of(path, input__frames=[2, 0]) as read:
        assert_same(whole(read.frames), SERIES[[2, 0]])
        assert_same(read.truth[0], 3 * SPEED)
        assert_same(read.positions, RING)
        assert_same(read.sound_speed, SPEED)
        assert {name: getattr(read, name) for name in facts} == facts
    assert "12 in 2-D" in describe(Source(path))


def test_three_axes_of_truth_are_a_volume_if_the_sensors_are_in_3d(path):
    save_h5(path, sensor_data=TRACES, sensor_positions=np.ones((12, 3)), truth=CINE)
    with recording_of(path) as read:
        assert (len(read.truth), read.truth.shape) == (1, CINE.shape)
    save_h5(path, sensor_data=TRACES, sensor_positions=np.ones((12, 3)), truth=SPEED)
    with recording_of(path) as read:
        assert_same(read.truth[0], SPEED)


def test_a_simulation_needs_a_truth_but_no_traces(path):
    with recording_of(save_h5(path, truth=SPEED, sensor_positions=RING), for_truth=True) as read:
        assert len(read.frames) == 0
        assert_same(read.truth[0], SPEED)
    assert "no /truth" in refusal(save_h5(path, sensor_data=TRACES), recording_of, for_truth=True)


@pytest.mark.parametrize(
    ("write", "axes", "clean"),
    [
        (forms.npy(SERIES), None, SERIES),
        (forms.npy(TRACES.T), "time, sensor", TRACES),
        (forms.npy((TRACES + 2048).astype("u2")), None, TRACES),
        (forms.mat5(sensor_data={"p": TRACES}), None, TRACES),
        (forms.mat5(p=forms.frames_last(SERIES[:2])), None, SERIES[:2]),
        (forms.mat73(sinogram=TRACES), None, TRACES),
    ],
)
def test_bare_traces_take_their_geometry_from_the_settings(write, axes, clean, path, tmp_path):
    write(path)
    for positions in (RING, save_npy(tmp_path / "xy.npy", RING.T)):
        settings = {"input__axes": axes, "sensors__positions": positions, "sensors__dt": 2e-8}
        with recording_of(path, **settings) as read:
            assert_same(whole(read.frames), clean)
            assert_same(read.positions, RING)
            assert read.dt == 2e-8


def test_the_medium_may_come_from_another_file(path, tmp_path):
    save_h5(path, sensor_data=TRACES, sound_speed=1400.0, density=900.0)
    forms.mat73(c=SPEED, rho=2 * SPEED)(tmp_path / "medium.mat")
    with recording_of(path, medium__sound_speed=f"{tmp_path}/medium.mat:c") as read:
        assert_same(read.sound_speed, SPEED)
        assert read.density == 900.0


@pytest.mark.parametrize(
    ("datasets", "words"),
    [
        ({"sensor_positions": RING[1:]}, "11 sensor positions"),
        ({"sensor_data": TRACES.T}, "name them with input.axes"),
        ({"sensor_positions": RING * np.nan}, "real and finite"),
        ({"sensor_positions": np.ones((12, 5))}, "two or three coordinates"),
        ({"sensor_data": TRACES * 1j}, "is complex"),
        ({"sound_speed": -SPEED}, "sound_speed is not positive"),
        ({"dt": 0.0}, "dt is 0"),
        ({"dt": "soon"}, "dt is not a number"),
        ({"grid_shape": [8.5, 6]}, "grid_shape is [8.5, 6.0]"),
    ],
)
def test_faulty_geometry_is_refused(datasets, words, path):
    save_h5(path, **{"sensor_data": TRACES, "sensor_positions": RING} | datasets)
    assert words in refusal(path, recording_of)


def write_ipasc(path, data, positions, view, speed=1480.0):
    """With pacfish, and with detector names that sort wrongly as text."""
    pacfish = pytest.importorskip("pacfish")
    detectors = {str(i): {"detector_position": xyz} for i, xyz in enumerate(positions)}
    device = {"general": {"field_of_view": np.array(view)}, "detectors": detectors}
    acquisition = {"ad_sampling_rate": 4e7, "speed_of_sound": speed, "dimensionality": "time"}
    pacfish.write_data(str(path), pacfish.PAData(data, acquisition, device))
    return path


IN_XZ = np.insert(RING, 1, 0.0, axis=1)
VIEW = [-0.005, 0.005, 0, 0, 0.0, 0.02]


def test_ipasc_wavelengths_and_measurements_are_frames(path):
    data = TRACES[..., None, None] * np.array([[1, 4], [2, 5], [3, 6]], "f4")
    with recording_of(write_ipasc(path, data, IN_XZ, VIEW)) as read:
        assert_same(whole(read.frames), np.stack([k * TRACES for k in range(1, 7)]))
        assert_same(read.positions, RING)
        assert (read.dt, read.sound_speed, read.grid_center) == (2.5e-8, 1480.0, (0.0, 0.01))
        assert np.multiply(read.grid_shape, read.grid_spacing) == pytest.approx([0.01, 0.02], 0.01)
    assert "use usrecon pat" in refusal(path)


@pytest.mark.parametrize(
    ("data", "clean"), [(TRACES, TRACES), (forms.frames_last(SERIES[:2]), SERIES[:2])]
)
def test_ipasc_may_lack_trailing_axes_and_the_sound_speed(data, clean, path):
    with recording_of(write_ipasc(path, data, IN_XZ, VIEW, speed=None)) as read:
        assert_same(whole(read.frames), clean)
        assert read.sound_speed is None


def test_the_users_grid_still_covers_the_ipasc_field_of_view(path):
    write_ipasc(path, TRACES, IN_XZ, VIEW)
    for setting in ({"grid__shape": [50, 100]}, {"grid__spacing": 2e-4}):
        with recording_of(path, **setting) as read:
            assert read.grid_shape == (50, 100)
            assert read.grid_spacing == pytest.approx((2e-4, 2e-4))


@pytest.mark.parametrize(
    ("positions", "view", "kept"),
    [
        (IN_XZ * [1, 0, 0], VIEW, [0, 2]),
        (IN_XZ * [1, 0, 0], [-0.01, 0.01, 0, 0.03, -0.001, 0.001], [0, 1]),
        (IN_XZ, [-0.01, 0.01, -0.001, 0.001, -0.01, 0.01], [0, 2]),
        (IN_XZ, [-0.01, 0.01, 0, 0.004, -0.01, 0.01], [0, 1, 2]),
        (np.insert(RING, 2, np.arange(12) / 1e3, axis=1), VIEW, [0, 1, 2]),
    ],
    ids=["line facing z", "line facing y", "ring round a slab", "plane before a volume", "helix"],
)
def test_ipasc_is_2d_only_if_the_detectors_image_their_own_plane(positions, view, kept, path):
    with recording_of(write_ipasc(path, TRACES, positions, view)) as read:
        assert_same(read.positions, positions[:, kept])
