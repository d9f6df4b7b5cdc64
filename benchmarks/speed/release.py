"""This checkout beside an earlier commit: `USRECON_BASELINE`, by default the first release.

It is for developers, so it runs only by name, and is not on the page.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import CASES, ROOT, USRECON, Row
from benchmarks.speed.startup import first_runs

BASELINE = os.environ.get("USRECON_BASELINE", "b4934ac")
TITLE = f"Over commit {BASELINE}"


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", BASELINE, "usrecon_cli"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for command in ("deconv", "cs-deconv", "superres", "pat"):
            now, then = (a - b for a, b in (first_runs(command), first_runs(command, old)))
            name = f"what compiling adds to the first `{command}`"
            yield Row(name, now / then, at_most=0.5, detail=f"{now:.1f} s against {then:.1f} s")
        name = "`pat` of vessels2d with no config, whole command"
        if not (case := CASES / "pat/vessels2d.h5").exists():
            yield Row(name, math.nan, detail="its case is absent")
            return
        runs = [[_pat(case, package) for package in (str(ROOT), old)] for _ in range(2)]
    (now, error), (then, old_error) = map(min, zip(*runs, strict=True))
    detail = f"an error of {error:.3f} in {now:.0f} s, against {old_error:.3f} in {then:.0f} s"
    yield Row(name, now / then, at_most=0.5, detail=detail)


def _pat(case: Path, package: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        words, env = [*USRECON, "pat", case, "-o", "out.h5"], os.environ | {"PYTHONPATH": package}
        start = time.perf_counter()
        subprocess.run(words, cwd=folder, env=env, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        frame = json.loads(Path(folder, "out.json").read_text())["frames"][0]
    return seconds, frame["metrics"]["relative_error"]
