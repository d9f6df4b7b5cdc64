"""What IPASC's, PATATO's and native files say about a photoacoustic scanner reaches the image."""

import re
import shlex

import h5py
import imageio.v3 as imageio
import numpy as np
import pytest
from scipy.signal import hilbert
from scipy.spatial.transform import Rotation

from tests.support.cases import case
from tests.support.cli import image_of, refusal, usrecon
from tests.support.files import recording_of, save_h5, whole
from tests.support.linear import relative_error
from tests.support.pat import DT, RING, ball_image, ball_traces, likeness, line, save_traces
from usrecon_cli.operators.waves.space import WaveGrid

QUICK = {"method": "backprojection", "sensors__phase": 0}
SMALL = QUICK | {"grid__shape": [48, 48], "grid__spacing": 1.5e-4}
TRUTH = ball_image(WaveGrid((48, 48), (1.5e-4,) * 2, (0, 0)))
ARRAY = np.insert(line(16, 5e-4)[:, ::-1], 1, 0, axis=1)
SOURCE = np.array([[1e-3, 0, 5e-3]])
VIEW = [-3e-3, 3e-3, 0, 0, 2e-3, 8e-3]


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ipasc(traces, positions=ARRAY, view=VIEW, **meta):
    with h5py.File("scan.hdf5", "w") as file:
        file["binary_time_series_data"] = traces
        for name, value in ({"ad_sampling_rate": 1 / DT, "speed_of_sound": 1500.0} | meta).items():
            file[f"meta_data/{name}"] = value
        for at, position in enumerate(positions):
            file[f"meta_data_device/detectors/{at}/detector_position"] = position
        file["meta_data_device/general/field_of_view"] = view
    return "scan.hdf5"


def image(path, **keys):
    usrecon("pat", path, "-o", "out.h5", **keys)
    return image_of("out.h5")


def brightest():
    with h5py.File("out.h5") as file:
        shape, attrs = file["p0"].shape, file.attrs
        index = np.unravel_index(np.argmax(file["p0"]), shape)
        return attrs["grid_center"] + (index - np.array(shape) // 2) * attrs["grid_spacing"]


def test_the_poses_of_one_image_are_joined():
    pose = np.array([4e-3, 0, 0, 0, -0.5, 0])
    moved = Rotation.from_rotvec(pose[3:]).apply(ARRAY) + pose[:3]
    first, second = ball_traces(ARRAY, SOURCE), ball_traces(moved, SOURCE)
    path = ipasc(
        np.stack([first, 3 * second], axis=-1)[:, :, None],
        measurement_spatial_poses=[0 * pose, pose],
        measurements_per_image=2,
        pulse_energy=[1.0, 3.0],
    )
    with recording_of(path) as read:
        assert read.positions == pytest.approx(np.r_[ARRAY, moved][:, [0, 2]])
        assert read.frames[0] == pytest.approx(np.r_[first, second])
    assert image(path, **QUICK).ndim == 2
    assert brightest() == pytest.approx([1e-3, 5e-3], abs=1.5e-4)


def test_gains_are_taken_out():
    traces, time, element = ball_traces(ARRAY, SOURCE), np.geomspace(1, 30, 320), np.arange(1, 17)
    plain = image(ipasc(traces), **QUICK)
    gains = {"time_gain_compensation": time, "element_dependent_gain": element, "overall_gain": 2}
    gained = image(ipasc(2 * traces * time * element[:, None], **gains), **QUICK)
    assert relative_error(gained, plain) < 0.01


@pytest.mark.parametrize("shape", [(2, 3), (6,)])
def test_ipasc_wavelengths_and_energies_follow_the_frames(shape):
    energies = np.arange(1.0, 7).reshape(3, 2)  # (measurement, wavelength)
    path = ipasc(
        np.ones((16, 50, 1, 1)) * energies.T,
        acquisition_wavelengths=[7.5e-7, 8.5e-7],
        pulse_energy=energies.T if len(shape) == 2 else energies.ravel(),
    )
    with recording_of(path, input__frames=[1, 2, 5]) as read:
        assert read.wavelengths == (8.5e-7, 7.5e-7, 8.5e-7)
        assert whole(read.frames) == pytest.approx(1)


def test_rows_beside_the_plane_are_imaged_at_their_true_distance():
    rows = np.r_[ARRAY + np.array([0, 3e-3, 0]), ARRAY - np.array([0, 3e-3, 0])]
    assert image(ipasc(ball_traces(rows, SOURCE), rows), **QUICK).ndim == 2
    assert brightest() == pytest.approx([1e-3, 5e-3], abs=1.5e-4)


def test_the_sample_file_of_ipasc_runs():
    assert len(image(case("foreign/ipasc_compatible_V1.hdf5"), iterations=2)) == 2


def test_a_speed_of_nan_is_named_and_estimated():
    path = ipasc(ball_traces(ARRAY, SOURCE), speed_of_sound=np.nan)
    assert "speed_of_sound is NaN" in usrecon("pat", path, "-o", "out.h5", **QUICK).stderr


def test_patato_is_read_with_its_wavelengths_energies_and_response():
    response, energies = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1.0]), np.array([[2.0, 5.0]])
    counts = 2000 + 2e4 * energies[..., None, None] * ball_traces(t0=-6 * DT)
    path = save_h5(
        "scan.h5",
        {"fs": 1 / DT, "speedofsound": 1500.0},
        raw_data=counts.round().astype(np.uint16),
        GEOMETRY=np.pad(RING, [(0, 0), (0, 1)]),
        irf=response,
        wavelengths=[750, 850],
        OverallCorrectionFactor=energies,
    )
    first, second = image(path, **SMALL)
    assert likeness(first, TRUTH) > 0.95
    assert relative_error(second, first) < 0.02
    assert h5py.File("out.h5")["wavelengths"][()] == pytest.approx([7.5e-7, 8.5e-7])


@pytest.mark.parametrize("name", ["response.txt", "response.npy", "scan.h5"])
def test_t0_and_an_impulse_response_come_from_files(name):
    response = np.r_[np.zeros(16), -1.0]  # it inverts, and delays by 8 samples
    np.savetxt("response.txt", response)
    np.save("response.npy", response)
    traces, facts = -ball_traces(t0=2e-6 - 8 * DT), {"t0": 2e-6, "sound_speed": 1500}
    own = response if name == "scan.h5" else response[::-1]
    path = save_traces("scan.h5", traces, attrs=facts, impulse_response=own)
    said = usrecon("pat", path, "-o", "out.h5", sensors__impulse_response=name, **SMALL).stderr
    assert "warning" not in said
    assert likeness(image_of("out.h5"), TRUTH) > 0.95
    assert likeness(image(path, sensors__impulse_response="none", **SMALL), TRUTH) < 0.9


def native(attrs=None, **datasets):
    return save_traces("scan.h5", ball_traces(), attrs=attrs, **datasets)


@pytest.mark.parametrize(
    ("write", "keys", "cause"),
    [
        (native, {"bandpass": [0.1, 8]}, "bandpass .* MHz"),
        (native, {"sensors__band": [0.1, 8]}, "sensors.band .* MHz"),
        (native, {"sensors__t0": 0.02}, "microseconds"),
        (lambda: native({"t0": 0.02}), {}, "microseconds"),
        (native, {"sensors__dt": 50}, "nanoseconds"),
        (lambda: native({"dt": 50}), {}, "nanoseconds"),
        (native, {"medium__sound_speed": 1.5}, "mm/µs"),
        (lambda: native(sound_speed=1.5), {}, "mm/µs"),
        (native, {"wavelengths": [800]}, "nanometres"),
        (lambda: native(wavelengths=[800]), {}, "nanometres"),
        (native, {"grid__spacing": 0.15}, "millimetres"),
        (lambda: native({"grid_spacing": 0.15, "grid_shape": [48, 48]}), {}, "millimetres"),
        (lambda: ipasc(ball_traces(ARRAY, SOURCE), ad_sampling_rate=20), {}, "ad_sampling.*MHz"),
        (lambda: ipasc(ball_traces(ARRAY, SOURCE), view=np.multiply(VIEW, 1e3)), {}, "view.*milli"),
    ],
)
def test_a_wrong_unit_is_named_and_its_remedy_works(write, keys, cause):
    error = refusal("pat", path := write(), "-o", "out", **keys)
    assert re.search(cause, error)
    usrecon("pat", path, "-o", "out", "--dry-run", *shlex.split(error[error.index("--set") :]))


def test_pictures_in_decibels_and_of_the_envelope():
    def picture(**keys):
        x = image(path, nonnegative=False, **SMALL, **keys)
        middles = ((np.arange(48) + 0.5) * 1024 / 48).astype(int)
        return x, imageio.imread("out.png")[np.ix_(middles, middles)]

    path = native({"sound_speed": 1500})
    x, drawn = picture(picture__scale="db", bmode__dynamic_range=30)
    assert likeness(drawn, np.log(np.abs(x).clip(x.max() / 10**1.5))) > 0.98
    x, drawn = picture(picture__envelope=True, picture__depth_axis=1)
    assert likeness(drawn, np.abs(hilbert(x, 96, axis=1))[:, :48]) > 0.98
