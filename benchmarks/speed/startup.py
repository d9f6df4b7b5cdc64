"""How long the program takes to start, beside importing NumPy and h5py."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator

from benchmarks.harness import USRECON, Row, best_times


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        scan = ["--set", "shape=[256,128]", "--set", "snr=40"]
        _process([*USRECON, "simulate", "deconv", "-o", "scan.h5", *scan], folder)()
        deconv = [*USRECON, "deconv", "scan.h5", "-o", "out", "--force"]
        imports, helping, given, blind = best_times(
            _process([sys.executable, "-c", "import numpy, h5py"], folder),
            _process([*USRECON, "--help"], folder),
            _process(deconv, folder),
            _process([*deconv, "--psf", "estimate"], folder),
            repeats=7,
        )
    for name, seconds, goal in [
        ("`usrecon --help`", helping, 1.5),
        ("a second `deconv` of a 256 × 128 frame, whole process", given, 10),
        ("the same, estimating the PSF", blind, 10),
    ]:
        detail = f"{seconds:.2f} s, against {imports:.2f} s for `import numpy, h5py`"
        yield Row(name, seconds / imports, at_most=goal, detail=detail)


def _process(command: list[str], folder: str) -> Callable[[], object]:
    # An installed package has its bytecode, as NumPy has; a checkout gets it on the untimed run.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return lambda: subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
