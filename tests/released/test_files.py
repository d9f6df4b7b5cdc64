"""What release 0.1.0 wrote, in format version 1, must open whole in every later one."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import usrecon_cli
from tests.support.cli import image_of, json_of, usrecon
from tests.support.linear import relative_error
from tests.support.report import Page
from usrecon_cli.formats.result import open_result

COMMANDS = ["deconv", "superres", "cs-deconv", "pat"]
each_command = pytest.mark.parametrize("command", COMMANDS)


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(Path(__file__).parent / "version1", tmp_path / "old")


@each_command
def test_a_result_opens_whole(command, old):
    path = old / "results" / f"{command}.h5"
    with open_result(path) as opened, h5py.File(path, locking=False) as file:
        assert opened.header.command == command
        assert opened.header.config == file.attrs["config"]
        assert opened.header.grid.spacing
        np.testing.assert_array_equal(opened.frames[0], file["p0" if command == "pat" else "trf"])
        if command != "pat":
            assert relative_error(opened.header.psf.kernels, file["psf"][()]) == 0
    assert ("/p0" if command == "pat" else "/trf") in usrecon("inspect", path).stdout


@each_command
def test_its_metrics_are_read_and_measured_again(command, old):
    path, truth = old / "results" / f"{command}.h5", old / "inputs" / f"{command}.h5"
    stored = json_of(path)["frames"][0]["metrics"]
    for words in ([], ["--reference", truth]):
        found = json.loads(usrecon("metrics", path, "--json", *words).stdout)["frames"][0]
        assert found["metrics"]["psnr"] == pytest.approx(stored["psnr"], rel=1e-4)
    usrecon("metrics", path, "--require", f"psnr>{stored['psnr'] + 1}", status=3)


def test_all_are_reported(old):
    assert "warning" not in usrecon("report", old / "results").stderr
    with (old / "results/metrics.csv").open() as table:
        assert sorted(row["command"] for row in csv.DictReader(table)) == sorted(COMMANDS)
    page = Page(old / "results")
    assert len(set(page.pictures("result"))) == len(COMMANDS)
    assert len(set(page.pictures("input"))) >= len(COMMANDS) - 1  # pat has traces instead


@each_command
def test_its_stored_config_gives_it_again_from_its_input(command, old):
    result = old / "results" / f"{command}.h5"
    with h5py.File(result) as file:
        (old / "config.yaml").write_text(file.attrs["config"])
    usrecon(command, old / "inputs" / result.name, "-c", old / "config.yaml", "-o", old / "new.h5")
    assert relative_error(image_of(old / "new.h5"), image_of(result)) < 2e-3


@pytest.mark.parametrize("name", ["psf.h5", "results/deconv.h5"])
def test_a_saved_psf_is_used_as_it_was_written(name, old):
    words = "deconv", old / "inputs/deconv.h5", "--psf", old / name, "-o", old / "new.h5"
    usrecon(*words, prior="ridge", iterations=2)
    with h5py.File(old / name) as saved, h5py.File(old / "new.h5") as new:
        for dataset in ("psf", "psf_rows"):
            np.testing.assert_array_equal(np.squeeze(new[dataset]), np.squeeze(saved[dataset]))
    scan = usrecon_cli.read(old / "inputs/deconv.h5", psf={"source": str(old / name)})
    assert scan.psf.estimated == (name == "psf.h5")
    assert "/psf" in usrecon("inspect", old / name).stdout
