"""Photoacoustic cases for the benchmarks, and the error of a solve as time passes."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.harness import CASES
from usrecon_cli.base.data import Frames
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.pat import PatSettings, SimulatePatSettings
from usrecon_cli.formats.read import open_recording
from usrecon_cli.formats.source import Source
from usrecon_cli.methods import pat
from usrecon_cli.operators.waves.interpolation import Regrid
from usrecon_cli.operators.waves.space import WaveGrid
from usrecon_cli.simulation import vessels
from usrecon_cli.simulation.pat import simulate
from usrecon_cli.solvers.iteration import Monitor

# The image grid, the metres a cell, the grid that makes the data, and their samples and period.
SIZES = {
    "vessels2d": ((320, 320), 7.375e-5, (472, 472), 1281, 8.85e-9),
    "vessels3d_small": ((48, 48, 16), 1e-4, (72, 72, 24), 330, 1.18e-8),
}


def vessels_case(name: str) -> tuple[Recording, str]:
    """k-Wave's case if it is at hand, or else one simulated like it; and which it is."""
    path = CASES / "pat" / f"{name}.h5"
    if not path.exists():
        return _simulated(*SIZES[name]), "simulated"
    with open_recording(Source.parse(str(path)), PatSettings()) as stored:
        truth = Frames.of(stored.truth[0], len(stored.grid_shape))
        return replace(stored, frames=Frames.of(stored.frames[0]), truth=truth), path.name


def _simulated(shape, cell, finer, samples, dt) -> Recording:
    """As in the paper: a finer grid, a medium that is a little wrong, and noise at 30 dB."""
    ndim, rng = len(shape), np.random.default_rng(0)
    grid = WaveGrid(shape, (cell,) * ndim, (0.0,) * ndim)
    fine = WaveGrid(finer, (cell * shape[0] / finer[0],) * ndim, grid.center)
    truth, medium = vessels.vessel_tree(shape, rng), vessels.tissue(shape)
    onto_fine = Regrid(grid, fine, np.float64, radius=3)
    speed, density = (
        np.roll(onto_fine.forward(values), finer[0] // 100, axis)
        * (1 + 10 ** (-35 / 20) * rng.standard_normal(finer))
        for axis, values in enumerate((medium.sound_speed, medium.density))
    )
    scene = Recording(
        Frames.of(np.zeros((1, samples))),
        dt,
        vessels.limited_view(grid),
        speed,
        density,
        medium.alpha_coeff,
        medium.alpha_power,
        finer,
        fine.spacing,
        truth=Frames.of(onto_fine.forward(truth), ndim),
    )
    return replace(
        scene,
        frames=Frames.of(simulate(scene, SimulatePatSettings(snr=30)).frames[0]),
        sound_speed=medium.sound_speed,
        density=medium.density,
        grid_shape=shape,
        grid_spacing=grid.spacing,
        truth=Frames.of(truth, ndim),
    )


@dataclass(frozen=True)
class Run:
    """The seconds that a solve took and the error that it had by then."""

    seconds: float
    error: float


class _Reached(Exception):
    pass


class _Watch(Monitor):
    def __init__(self, truth, goal):
        self.truth, self.goal = truth, goal
        self.start, self.course = time.perf_counter(), []

    def step(self, done, total, x):
        error = float(np.linalg.norm(x - self.truth) / np.linalg.norm(self.truth))
        self.course.append(Run(time.perf_counter() - self.start, error))
        if error <= self.goal:
            raise _Reached


def solve(recording: Recording, goal: float = 0.0, plain: bool = False, **keys) -> list[Run]:
    """The course of a solve, planning included. It stops if the relative error falls to `goal`.

    A `plain` solve takes one step length for all pixels, as the paper does.
    """
    # With a peak of 1, the iterates that a monitor sees are in the units of the truth.
    peak = np.abs(recording.frames[0]).max()
    scaled = replace(recording, frames=Frames.of(recording.frames[0] / peak))
    watch = _Watch(recording.truth[0] / peak, goal)
    restorer = pat.plan(scaled, PatSettings.model_validate(keys)).restorer()
    if plain:
        restorer.levels = [
            replace(each, preconditioner=np.ones_like(each.preconditioner))
            for each in restorer.levels
        ]
    with suppress(_Reached):
        watch.step(1, 1, restorer(scaled.frames[0], watch).solution.x)
    return watch.course


def warm_up() -> None:
    """Compile every loop, so that no timing includes it."""
    solve(_simulated((24, 24), 1e-4, (32, 32), 60, 1.4e-8), iterations=2)
