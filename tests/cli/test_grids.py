"""PSFs and references that lie on another grid than the result."""

import h5py
import numpy as np
import pytest

from tests.support.cli import image_of, json_of, refusal, usrecon


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def first_metrics(result):
    return json_of(result)["frames"][0]["metrics"]


@pytest.mark.parametrize("has_spacing", [True, False])
def test_superres_takes_a_saved_estimate_from_either_grid(has_spacing):
    usrecon("simulate", "superres", "-o", "scan.h5", shape=[256, 128], signal="iq", snr=30)
    if not has_spacing:
        with h5py.File("scan.h5", "r+") as file:
            del file.attrs["axial_spacing"], file.attrs["lateral_spacing"]
    usrecon("psf", "scan.h5", "-o", "coarse.h5")
    sources = {"fresh": "estimate", "saved": "coarse.h5", "again": "out/fresh.h5"}
    for name, source in sources.items():
        usrecon("superres", "scan.h5", "-o", f"out/{name}.h5", "--psf", source, iterations=8)
        assert np.array_equal(image_of(f"out/{name}.h5"), image_of("out/fresh.h5"))


def test_a_truth_of_another_shape_names_the_factors_and_can_be_left_out():
    usrecon("simulate", "superres", "-o", "scan.h5", shape=[96, 48], factors=[3, 2])
    assert "factors=3,2" in refusal("superres", "scan.h5", "-o", "out")
    usrecon("superres", "scan.h5", "-o", "out", metrics__reference="none", iterations=2)
    assert first_metrics("out/scan.h5")["psnr"] is None
    usrecon("metrics", "out/scan.h5", "--require", "rg>0", metrics__points=[[0, 9, 0, 9]])


@pytest.mark.parametrize(
    ("keys", "is_used"),
    [
        ({"grid__shape": [24, 24], "grid__spacing": 1e-4, "grid__center": [0, 0]}, True),
        ({"grid__shape": [27, 27]}, False),
        ({"grid__spacing": 1.2e-4}, False),
        ({"grid__center": [5e-5, 0]}, False),
    ],
)
def test_a_files_truth_counts_only_on_its_own_grid(keys, is_used):
    usrecon("simulate", "pat", "-o", "scan.h5", grid__shape=[24, 24])
    log = usrecon("pat", "scan.h5", "-o", "out", method="time-reversal", **keys).stderr
    assert (first_metrics("out/scan.h5")["relative_error"] is not None) == is_used
    assert ("/truth lies on the file's own grid" not in log) == is_used


def test_none_is_a_word_of_the_reference_alone():
    usrecon("simulate", "deconv", "-o", "scan.h5", shape=[96, 48])
    assert "none" in refusal("deconv", "scan.h5", "-o", "out", "--psf", "none")


def test_a_stored_estimate_is_reported_as_the_inputs():
    usrecon("simulate", "deconv", "-o", "scan.h5", shape=[256, 96], snr=30)
    usrecon("compress", "scan.h5", "-o", "small.h5", "--psf", "estimate")
    usrecon("cs-deconv", "small.h5", "-o", "out", iterations=2)
    assert json_of("out/small.h5")["auto"]["psf.source"] == "the input's"


def test_simulating_a_file_warns_of_keys_that_it_cannot_follow():
    usrecon("simulate", "deconv", "-o", "scan.h5", shape=[96, 48])
    log = usrecon("simulate", "deconv", "scan.h5", "-o", "again.h5", frames=3, signal="iq").stderr
    assert "no effect: frames" in log
    assert "signal is iq" in log
