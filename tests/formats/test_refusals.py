"""What is refused, and why; and what merely looks as if it should be."""

import pickle

import h5py
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tests.support import forms
from tests.support.files import (
    CINE,
    IQ,
    IQ_CINE,
    PSF,
    RF,
    assert_same,
    frames_in,
    refusal,
    save_h5,
    save_npy,
    scan_of,
    speckle,
    warnings_in,
)
from tests.support.forms import frames_last, h5, mat5, npy, npz
from usrecon_cli.formats.describe import describe
from usrecon_cli.formats.source import Source

ENVELOPE = abs(IQ) + 1
DECIBELS = 20 * np.log10(ENVELOPE / ENVELOPE.max())
GREY = np.clip(255 + DECIBELS * 255 / 50, 0, 255).astype("u1")
NOISE = np.random.default_rng(3).standard_normal((64, 64))


def raw(data):
    return lambda path: path.write_bytes(data)


def uff_channels(path):
    with h5py.File(save_h5(path, c__data=CINE, c__probe__geometry=NOISE[:7]), "a") as file:
        file["c"].attrs["class"] = "uff.channel_data"
        file["c/probe"].attrs["class"] = "uff.linear_array"


def uff_scattered(path):
    def scan(pyuff):
        return pyuff.Scan(x=RF.ravel(), y=RF.ravel(), z=RF.ravel())

    forms.uff(RF.ravel(), scan)(path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


REFUSED = {
    "missing": (lambda path: None, "there is no such file"),
    "folder": (lambda path: path.mkdir(), "it is a folder"),
    "empty": (raw(b""), "the file is empty"),
    "text": (raw(b"1,2\n3,4\n"), "not an HDF5, MATLAB or NumPy file"),
    "picture": (raw(b"\x89PNG\r\n\x1a\n" + bytes(99)), "B-mode"),
    "LFS pointer": (raw(b"version https://git-lfs.github.com/spec/v1\n"), "git lfs pull"),
    "pickle": (raw(pickle.dumps(RF)), "pickle"),
    "no dataset": (h5(fs=4e7), "there is no /rf or /iq"),
    "several": (h5(a__rf=RF, b__rf=IQ), "/a/rf (96 x 40, float32), /b/rf (96 x 40, complex64)"),
    "both": (h5(rf=RF, iq=IQ), "choose one with FILE:DATASET"),
    "vector": (h5(rf=RF[0]), "too few axes"),
    "no frames": (h5(rf=CINE[:0]), "is empty"),
    "records": (
        h5(rf=np.zeros((9, 9), "f4,f4,f4")),
        "/rf holds records with the fields f0, f1, f2",
    ),
    "traces": (h5(sensor_data=RF), "use usrecon pat"),
    "newer": (h5(attrs={"format_version": 2}, rf=RF), "format_version 2"),
    "envelope": (h5(rf=ENVELOPE), "an envelope or a B-mode"),
    "envelope with an RF PSF": (h5(rf=ENVELOPE, psf=PSF, truth=RF), "an envelope or a B-mode"),
    "envelope as complex": (h5(iq=ENVELOPE.astype("c8")), "an envelope or a B-mode"),
    "envelope after a blank": (npy(np.stack([0 * RF, ENVELOPE])), "an envelope or a B-mode"),
    "decibels": (npy(DECIBELS), "an envelope or a B-mode"),
    "decibels of either sign": (npy(DECIBELS + 12), "an envelope or a B-mode"),
    "grey levels": (mat5(x=GREY), "an envelope or a B-mode"),
    "PICMUS envelope": (forms.picmus(ENVELOPE[None], 2), "the file marks"),
    "zea image": (h5(tracks__track_0__data__image__values=GREY[None]), "the file marks"),
    "PICMUS channels": (
        h5(US__d__data__real=CINE, US__d__data__imag=CINE, US__d__signal_format=0),
        "raw channel data",
    ),
    "UFF channels": (uff_channels, "raw channel data"),
    "UFF without a grid": (uff_scattered, "not on a linear or a sector scan"),
    "zea channels": (h5(tracks__track_0__data__raw_data=CINE[None, ..., None]), "raw channel data"),
    "named channels": (mat5(RcvData=forms.cell(RF)), "raw channel data"),
    "RF ending in two": (h5(rf=forms.paired(IQ)), "say which it is"),
    "prototypes last": (npz(rf=RF, PSF=frames_last(np.stack([PSF] * 3))), "add psf_rows"),
    "psf_rows": (h5(rf=RF, psf=np.stack([PSF] * 3), psf_rows=[1, 2]), "3 different whole numbers"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_refusal_names_the_file_and_the_reason(case, path):
    write, words = REFUSED[case]
    write(path)
    message = refusal(path)
    assert message.startswith(f"{path}: ")
    assert words in message


def test_inspect_lists_a_file_that_would_be_refused_and_says_why(path):
    text = describe(Source(save_h5(path, a=RF, b=IQ_CINE)))
    assert "/b  3 x 96 x 40, complex64" in text
    assert "refuse it:\n  several datasets" in text
    assert "IQ (complex)" in describe(Source(path, "b"))


@pytest.mark.parametrize(
    "name", ["/study/Second", "study/second", "Second", "study.Second", "study"]
)
def test_a_dataset_is_named_in_full_or_in_any_clear_way(name, path):
    save_h5(path, first=RF, study__Second=IQ)
    assert_same(frames_in(f"{path}:{name}"), IQ)
    assert_same(frames_in(path, input__dataset=name), IQ)
    assert_same(frames_in(f"{path}:first", input__dataset=name), RF)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"input__dataset": "rff"}, "no dataset rff (did you mean /rf?); the file holds /rf (3 x"),
        ({"input__frames": 3}, "the file has 3 frames; choose from 0 to 2"),
        ({"input__frames": "5:9"}, "the file has 3 frames"),
        ({"input__axes": "depth,lateral"}, "name each of its axes"),
        ({"input__axes": "frame,sensor,time"}, "name depth and lateral"),
        ({"input__axes": "complex,depth,lateral"}, "not two real numbers"),
    ],
)
def test_settings_that_do_not_fit_the_file_are_refused(settings, words, path):
    assert words in refusal(save_h5(path, rf=CINE), **settings)


@pytest.mark.parametrize("key", ["psf__source", "metrics__reference"])
def test_the_fault_of_another_file_names_that_file(key, path, tmp_path):
    other = save_h5(tmp_path / "other.h5", rf=RF)
    assert refusal(save_h5(path, rf=RF), **{key: other}).startswith(f"{other}: there is no /")


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_pickled_objects_are_never_loaded(path, tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")], object)
    assert "pickled" in refusal(save_npy(path, trap))
    npz(rf=RF, meta=trap)(path)
    assert_same(frames_in(path), RF)
    assert "pickled" in refusal(f"{path}:meta")
    assert not (tmp_path / "sprung").exists()


def test_the_check_of_the_signal_can_be_turned_off(path):
    assert_same(frames_in(save_h5(path, rf=GREY), input__check_signal=False), GREY)


BLURRED = gaussian_filter((np.hypot(*np.mgrid[-32:32, -32:32]) < 20) * 200.0, 2)
GAUSSIAN = gaussian_filter(np.pad([[1.0]], 8), 2)

ACCEPTED = {
    "a blurred image with its PSF": {"rf": BLURRED, "psf": GAUSSIAN},
    "a blurred grey-level image": {"rf": BLURRED.astype("u1"), "psf": GAUSSIAN},
    "a noisy blurred image": {"rf": BLURRED + NOISE, "psf": GAUSSIAN},
    "a blurred image as IQ": {"iq": BLURRED.astype("c8"), "psf": GAUSSIAN},
    "a tiny positive frame": {"rf": abs(RF[:6, :5])},
    "one line": {"rf": RF[:, :1]},
    "normal noise": {"rf": NOISE},
    "uniform noise": {"rf": np.random.default_rng(4).random((64, 64)) - 0.5},
    "blank frames": {"rf": CINE * np.array([0, 1, 0], "f4")[:, None, None]},
    "only blank frames": {"rf": 0 * CINE},
    "baseband IQ": {"iq": gaussian_filter(NOISE + 1j * NOISE.T, 2)},
    "a long cine of small frames": {"rf": np.random.default_rng(5).standard_normal((500, 16, 8))},
    "a long cine of narrow RF": {"x": speckle(PSF, 100, (128, 8))},
    "somebody else's version": {"x": RF, "format_version": 7},
}


@pytest.mark.parametrize("case", ACCEPTED)
def test_unusual_but_good_data_are_read_as_they_are(case, path, caplog):
    datasets = ACCEPTED[case]
    save_h5(path, **datasets)
    for source in ("auto", "estimate"):
        assert_same(frames_in(path, psf__source=source), next(iter(datasets.values())))
    assert not warnings_in(caplog)


def test_a_transposed_psf_is_warned_of(path, caplog):
    with scan_of(save_h5(path, rf=RF, psf=PSF.T)) as scan:
        assert_same(scan.psf.kernels[0], PSF.T)
    assert "carrier of /psf runs along the lateral axis" in warnings_in(caplog)[0]
