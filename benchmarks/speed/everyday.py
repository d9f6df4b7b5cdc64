"""How long the jobs that most users run take: whole commands, with no config."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator

from benchmarks.harness import CASES, USRECON, Row, run_process

TITLE = "Whole commands, with no config"
JOBS = [
    ("deconv", "tissue/neck.h5", "one RF frame of 1556 × 256, no PSF"),
    ("deconv", "focused_rf.h5", "one RF frame of 2208 × 256, ten given PSFs"),
    ("superres", "kidney_iq_decimated.h5", "IQ of 256 × 128 to 512 × 256, a given PSF"),
    ("cs-deconv", "kidney_compressed40.h5", "40% of 512 × 256, a given PSF"),
    ("beamform", "channel/picmus_phantom.h5", "three plane waves on 128 elements"),
    ("deconv", "channel/picmus_phantom.h5", "the same, beamformed and restored"),
    ("pat", "pat/msot_mouse.h5", "a mouse in an arc of 256 detectors"),
    ("pat", "pat/linear_probe.h5", "a linear probe"),
    ("pat", "pat/vessels2d.h5", "320 × 320 in absorbing tissue of varying speed"),
    ("pat", "pat/vessels3d_small.h5", "the same, 48 × 48 × 16"),
]


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for command, case, what in JOBS:
            title = f"`{command}`: {what}"
            if not (path := CASES / case).exists():
                yield Row(title, math.nan, detail=f"{case} is absent")
                continue
            words = [*USRECON, command, path, "-o", f"{folder}/out.h5", "--force"]
            seconds, peak = min(run_process(words) for _ in range(2))
            yield Row(title, seconds, "s", detail=f"{case}; {peak:.0f} MB a process")
