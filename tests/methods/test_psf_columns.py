"""A PSF that varies across: estimating it, and restoring with it."""

import h5py
import numpy as np
import pytest

from tests.support.blur import literal_blur
from tests.support.cli import usrecon
from tests.support.files import save_h5
from tests.support.linear import random_array, relative_error
from usrecon_cli.config.schema.common import PsfSettings
from usrecon_cli.methods.psf import estimate_psf


def tilted(*slopes):
    z, x = np.mgrid[-8:9, -5:6]
    return np.array([[np.exp(-(z**2) / 10 - x**2 / 5) * np.cos(1.4 * z + s * x) for s in slopes]])


def speckle(grid, shape=(384, 240)):
    columns = np.linspace(0, shape[1] - 1, grid.shape[1])
    return literal_blur(random_array(shape), grid, [0], columns=columns)


def test_a_tilt_that_is_mirrored_at_the_two_edges_is_found():
    grid = tilted(-0.9, -0.45, 0, 0.45, 0.9)
    psf = estimate_psf([speckle(grid)], PsfSettings())
    assert psf.columns[0] + psf.columns[-1] == pytest.approx(239, abs=1)
    for side in (0, -1):
        found = np.abs(np.fft.fft2(psf.grid[0, side], (64, 64))).ravel()
        there = tilted(0.9 * (2 * psf.columns[side] / 239 - 1))[0, 0]
        own, middle = (np.abs(np.fft.fft2(k, (64, 64))).ravel() for k in (there, grid[0, 2]))
        assert np.corrcoef(found, own)[0, 1] > 0.95 > np.corrcoef(found, middle)[0, 1]
    assert estimate_psf([speckle(grid)], PsfSettings(columns=1)).columns is None


@pytest.mark.parametrize("slopes", [(0, 0), (0.6, 0.6), (0, 0, 0.9), (0.9, 0, 0.9)])
def test_one_psf_or_slanting_anatomy_gets_no_columns(slopes):
    assert estimate_psf([speckle(tilted(*slopes))], PsfSettings()).columns is None


@pytest.mark.parametrize("command", ["deconv", "superres", "cs-deconv"])
def test_each_command_simulates_and_restores_with_it(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth, grid, columns = random_array((96, 48)), tilted(-0.9, 0.9), [5, 40]
    save_h5("truth.h5", truth=truth, psf=grid, psf_rows=[0], psf_columns=columns)
    keys = {"superres": {"factors": [1, 2]}, "cs-deconv": {"ratio": 0.8}}.get(command, {})
    usrecon("simulate", command, "truth.h5", "-o", "in.h5", **keys)
    keys.pop("ratio", None)
    usrecon(command, "in.h5", "-o", "out.h5", iterations=40, **keys)
    with h5py.File("out.h5") as file:
        assert file["psf_columns"][()].tolist() == columns
        result = literal_blur(file["trf"][()], file["psf"][()], [0], columns=columns)
    frame, inner = literal_blur(truth, grid, [0], columns=columns), np.s_[12:-12, 8:-8:2]
    assert relative_error(result[inner], frame[inner]) < 0.2
