"""The compressive deconvolution problem that several benchmarks solve, and their stopwatch."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import h5py
import numpy as np
from usrecon_cli.methods.cs_deconv.objective import Objective
from usrecon_cli.solvers.compressive.linearised import GAO

from benchmarks.harness import CASES
from benchmarks.race import Run, race
from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Frames, Sampling, Scan
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings, SimulateCsDeconvSettings
from usrecon_cli.methods import cs_deconv
from usrecon_cli.simulation.cs_deconv import simulate

# Chen's α and p. A smaller μ, as automatic weights choose, leaves every solver but `split` too
# slow to time.
WEIGHTS = {"p": 1, "alpha": 0.2, "mu": 0.01, "padding": "circular", "tolerance": 0}

# Each range brackets its solver's best penalty.
PENALTIES = {"split": (30, 60, 120, 240), "admm": (0.1, 0.2, 0.4), "icd": (0.07, 0.14, 0.28)}


def simulated(**keys: object) -> Scan:
    """A built-in phantom's measurements, by default at 40 dB."""
    return simulate(None, SimulateCsDeconvSettings(**{"snr": 40, **keys}))


def kidney() -> tuple[str, Scan]:
    """The kidney case at 40% and its name, or a simulation of the same size and sampling."""
    path = CASES / "kidney_compressed40.h5"
    if not path.exists():
        probe = {"samples_per_period": 12, "line_pitch": 0.15}
        return "simulated 512 × 256", simulated(shape=(512, 256), probe=probe)
    with h5py.File(path) as file:
        sampling = Sampling("dct", file["signs"][()], file["kept"][()])
        frames = Frames.of(file["measurements"][()], rank=1)
        truth = Frames.of(file["truth"][()])
        return path.stem, Scan(frames, Psf.of(file["psf"][()]), truth, sampling=sampling)


class Problem:
    """One scaled problem and its minimum. Every solver starts from zero."""

    def __init__(self) -> None:
        self.name, self.scan = kidney()
        self.plan = cs_deconv.plan(self.scan, CsDeconvSettings(**WEIGHTS))
        self.model = self.plan.model()
        self.y = self.scan.frames[0] / np.float32(self.plan.units.data)
        self.start = np.zeros(self.plan.shape, np.float32)
        reference = self._objective(iterations=1200)
        self._problem = reference.problem(self.y)
        self._minimum = reference.solve(self.y, self.start).objective

    def gap(self, x: Array) -> float:
        """The relative objective gap."""
        x = np.ascontiguousarray(x, np.float32).reshape(self.start.shape)
        return self._problem.objective(x, self.model.blur.forward(x)) / self._minimum - 1

    def ours(self, goal: float, seconds: float = 60, **keys: object) -> Run:
        """The run of one of our solvers. A `beta` is held fixed."""
        steps = {"gamma": 1.0, "relaxation": GAO, "adapt": "beta" not in keys}
        objective = self._objective(iterations=20_000, **steps, **keys)
        return race(
            lambda watch: objective.solve(self.y, self.start, watch), self.gap, goal, seconds
        )

    def best(self, *solvers: str) -> list[Run]:
        """Each solver's run to a 1e-2 gap with the best of its `PENALTIES`. They take turns."""
        attempts = [self._tuned(solver) for solver in solvers]
        turns = [[attempt() for attempt in attempts] for _ in range(5)]
        return [min(runs, key=lambda run: run.rank) for runs in zip(*turns, strict=True)]

    def _tuned(self, solver: str) -> Callable[[], Run]:
        attempt = partial(self.ours, 1e-2, 12, solver=solver)
        runs = {beta: attempt(beta=beta) for beta in PENALTIES[solver]}
        beta = min(runs, key=lambda beta: (not runs[beta].reached, runs[beta].iterations))
        return partial(attempt, beta=beta)

    def _objective(self, **keys: object) -> Objective:
        return Objective(self.model, self.plan.settings.replace(**keys), self.plan.spread)
