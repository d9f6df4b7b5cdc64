"""A result of format version 1, as it was released. It must open in every later version.

The files in tests/released are never made again: a change that breaks them breaks users' results.
"""

import json
import shutil

import numpy as np
import pytest

from tests.support.cases import ROOT
from tests.support.cli import usrecon
from tests.support.report import Page
from usrecon_cli.formats.result import open_result


@pytest.fixture
def result(tmp_path):
    return shutil.copytree(ROOT / "tests/released/version1", tmp_path / "out") / "cine.h5"


def test_it_opens(result):
    with open_result(result) as opened:
        assert opened.header.command == "deconv"
        assert opened.header.indices == (0, 2)
        assert opened.header.grid.spacing == (1e-4, 3e-4)
        assert opened.header.psf.kernels.shape == (1, 15, 7)
        assert np.linalg.norm(opened.frames[1]) == pytest.approx(10.13332, rel=1e-5)


def test_it_is_reported(result):
    usrecon("report", result.parent)
    assert len(set(Page(result.parent).pictures("input", "result"))) == 4
    assert len((result.parent / "metrics.csv").read_text().splitlines()) == 3


def test_it_is_gated_and_measured_again(result):
    usrecon("metrics", result, "--require", "nrmse<0.87")
    done = usrecon("metrics", result, "--json", "--reference", f"{result}:trf")
    assert json.loads(done.stdout)["frames"][1]["metrics"]["nrmse"] == 0
