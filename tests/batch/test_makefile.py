import os
import shlex
import shutil
import subprocess

import pytest

from tests.support.batches import write_scan
from tests.support.cases import ROOT
from tests.support.cli import PROGRAM


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_the_example_makefile(tmp_path):
    def make(*words):
        command = ["make", "-f", ROOT / "examples/Makefile", f"USRECON={shlex.join(PROGRAM)}"]
        env = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"}
        return subprocess.run([*command, *words], cwd=tmp_path, env=env, capture_output=True)

    for seed in range(2):
        write_scan(tmp_path / f"scans/{seed}.h5", seed=seed)
    assert make("-j2").returncode == 0
    assert len((tmp_path / "out/metrics.csv").read_text().splitlines()) == 3
    assert make("--question").returncode == 0

    result = tmp_path / "out/0.h5"
    inode = result.stat().st_ino
    os.utime(result, (1, 1))
    assert make("--question", "out/0.h5").returncode == 1
    failed = make("REQUIRE=rg>100")
    assert b"rg>100 is not met" in failed.stderr
    assert failed.returncode
    assert not (tmp_path / "out/0.metrics").exists()
    assert result.stat().st_ino == inode
    assert make("--question", "out/0.h5").returncode == 0
