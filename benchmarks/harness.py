"""What all benchmarks share: timing side by side, peak memory, and the rows that they print."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from usrecon_cli.base.arrays import Array, rms

ROOT = Path(__file__).resolve().parents[1]
_SHARED = ROOT.parent / "shared" / "cases"
CASES = Path(os.environ.get("USRECON_CASES", _SHARED if _SHARED.is_dir() else ROOT / "cases"))
USRECON = [sys.executable, "-m", "usrecon_cli"]


@dataclass(frozen=True)
class Row:
    """One measured figure, and the bound that it should keep to."""

    name: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def is_for_users(self) -> bool:
        """Times in units of an FFT, say, only serve to compare one version with the next."""
        return self.unit in ("×", "s", "ms", "MB", "")

    @property
    def miss(self) -> str | None:
        """The bound, if the figure is beyond it."""
        if self.at_least is not None and self.value < self.at_least:
            return f"at least {self.at_least:g}"
        if self.at_most is not None and self.value > self.at_most:
            return f"at most {self.at_most:g}"
        return None

    def __str__(self) -> str:
        figure = f"{self.value:.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        figure = "not run" if math.isnan(self.value) else f"{figure} {self.unit}"
        return f"| {self.name} | {figure} | {self.detail} |"


def best_times(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least seconds that each job took. They take turns, after one untimed run each."""
    best = [float("inf")] * len(jobs)
    for turn in range(repeats + 1):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            if turn:
                best[index] = min(best[index], time.perf_counter() - start)
    return best


# A child starts from its parent's peak memory, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_process(command: Sequence[object]) -> tuple[float, float]:
    """The seconds and the peak resident megabytes of a command."""
    words = [sys.executable, "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, cwd=ROOT)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def not_run(name: str) -> list[str]:
    """The row of a table that needs an absent case."""
    return [name, "not run: its case is absent (see `make cases`)"]


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Short rows are filled up."""
    body = [[*row, *[""] * (len(header) - len(row))] for row in rows]
    lines = [header, ["---"] * len(header), *(body or [not_run("")])]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def explained_energy(image: Array, truth: Array) -> float:
    """1 − NRMSE²."""
    return 1 - (rms(image - truth) / rms(truth)) ** 2
