"""Small scans, saved in the ways that people save them, and read back."""

import h5py
import numpy as np
import pytest
from scipy.signal import fftconvolve

from usrecon_cli.base.errors import InputError
from usrecon_cli.config.load import validate
from usrecon_cli.formats.read import open_recording, open_scan
from usrecon_cli.formats.source import Source

ROWS, COLUMNS = 96, 40
SPACING = (4e-5, 3e-4)


def pulse(carrier=0.2):
    """A complex PSF of 15 x 7, with no symmetry that would hide a flip or a transpose."""
    z, x = np.mgrid[-7:8, -3:4]
    return np.exp(-((z / 3.5) ** 2) - ((x - 0.3) / 1.8) ** 2 + 1j * (2 * np.pi * carrier * z + 0.4))


def speckle(kernel, count=3, shape=(ROWS, COLUMNS)):
    """Frames of whole numbers within ±2000, which every type of 16 bits or more holds exactly."""
    scatterers = np.random.default_rng(7).standard_normal((count, *shape))
    frames = fftconvolve(scatterers, kernel[None], "same")
    return np.round(frames * 2000 / abs(frames).max())


PSF = pulse().real.astype(np.float32)
CINE = speckle(PSF).astype(np.float32)
IQ_CINE = (speckle(pulse()) * (-1j) ** np.arange(ROWS)[:, None]).astype(np.complex64)
RF, IQ = CINE[0], IQ_CINE[0]


def save_h5(path, attrs=None, **datasets):
    """An HDF5 file. In a name, `__` stands for `/`."""
    with h5py.File(path, "w") as file:
        file.attrs.update(attrs or {})
        for name, value in datasets.items():
            file[name.replace("__", "/")] = value
    return path


def save_npy(path, array):
    with path.open("wb") as stream:
        np.save(stream, array)
    return path


def save_mat73(path, **variables):
    """A MATLAB 7.3 file, as hdf5storage writes it."""
    hdf5storage = pytest.importorskip("hdf5storage")
    hdf5storage.savemat(str(path), variables, appendmat=False, store_python_metadata=False)
    return path


def scan_of(source, command="deconv", for_truth=False, **settings):
    """`open_scan`. In the name of a setting, `__` stands for a dot."""
    return open_scan(Source.parse(source), _settings(command, settings), for_truth)


def recording_of(source, for_truth=False, **settings):
    return open_recording(Source.parse(source), _settings("pat", settings), for_truth)


def whole(frames):
    """All the frames, in the rank that their result would have."""
    return np.stack(list(frames)) if frames.stacked else frames[0]


def frames_in(source, **settings):
    with scan_of(source, **settings) as scan:
        return whole(scan.frames)


def refusal(source, opening=scan_of, **settings):
    """The one line with which an input is refused."""
    with pytest.raises(InputError) as caught, opening(source, **settings) as data:
        list(data.frames)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def assert_same(read, clean):
    """Equal in shape and in every sample, and complex only if the clean data are."""
    assert read.shape == clean.shape
    assert np.iscomplexobj(read) == np.iscomplexobj(clean)
    np.testing.assert_array_equal(read, clean)


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def _settings(command, settings):
    return validate(command, {name.replace("__", "."): value for name, value in settings.items()})
