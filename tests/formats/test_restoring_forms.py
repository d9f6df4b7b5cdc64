"""Through the command line, an ordinary file gives the clean file's result."""

import numpy as np
import pytest

from tests.support.cli import image_of, usrecon
from tests.support.files import IQ, PSF, RF, pulse, save_h5, save_npy
from tests.support.forms import FORMS


def restored(path, psf):
    result = path.with_name(f"{path.stem}-restored.h5")
    usrecon("deconv", path, "-o", result, "--psf", psf, "--jobs=1", "--threads=1", iterations=3)
    return image_of(result)


def psf_for(frames, folder):
    return save_npy(folder / "psf.npy", pulse(-0.05) if np.iscomplexobj(frames) else PSF)


@pytest.mark.parametrize(
    "form",
    [
        *("12 bits in uint16", "split by prefix", "compressed .npz", "MATLAB 5 struct"),
        *("MATLAB 7.3 cine", "PICMUS, one frame", "UFF from MATLAB, one frame", "zea, one frame"),
    ],
)
def test_the_result_is_the_clean_files(form, tmp_path):
    write, frames = FORMS[form]
    write(tmp_path / "ordinary.dat")
    clean = save_h5(tmp_path / "clean.h5", **{"iq" if np.iscomplexobj(frames) else "rf": frames})
    psf = psf_for(frames, tmp_path)
    np.testing.assert_array_equal(restored(tmp_path / "ordinary.dat", psf), restored(clean, psf))


@pytest.mark.parametrize("frame", [RF, IQ], ids=["rf", "iq"])
def test_the_result_scales_with_the_amplitude(frame, tmp_path):
    psf = psf_for(frame, tmp_path)
    clean = restored(save_npy(tmp_path / "clean.npy", frame), psf)
    for amplitude in (1e-30 / 2000, 1e30 / 2000):
        result = restored(save_npy(tmp_path / f"{amplitude:g}.npy", frame * amplitude), psf)
        assert np.linalg.norm(result / np.float64(amplitude) - clean) < 1e-3 * np.linalg.norm(clean)
