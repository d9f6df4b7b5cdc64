"""cs-deconv beside PyProximal, and how its time and memory grow."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pylops
import pyproximal
from pylops.signalprocessing import DCT, DWT2D, FFT2D
from pyproximal.optimization.primaldual import AdaptivePrimalDual, PrimalDual

from benchmarks.compressive import Race, Stopwatch, simulated
from benchmarks.harness import USRECON, Row, best_times, run_process
from usrecon_cli.base import threads
from usrecon_cli.base.data import Scan
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.formats.write import write_scan
from usrecon_cli.methods import cs_deconv
from usrecon_cli.solvers.iteration import Monitor


def peer_operator(race: Race) -> pylops.LinearOperator:
    """[Ψᵀ; Φ] H in single precision, with one real FFT pair for both blocks."""
    shape, sampling, settings = race.plan.shape, race.scan.sampling, race.plan.settings
    fourier = FFT2D(shape, real=True, engine="scipy", dtype="float32", workers=threads.count())
    blur = fourier.H @ pylops.Diagonal(race.model.blur.transfer, dtype="complex64") @ fourier
    wavelets = DWT2D(shape, wavelet=settings.wavelet, level=settings.levels, dtype="float32")
    sampler = (
        pylops.Restriction(sampling.kept.size, np.flatnonzero(sampling.kept), dtype="float32")
        @ DCT(shape, dtype="float32", workers=threads.count())
        @ pylops.Diagonal(sampling.signs.astype(np.float32), dtype="float32")
    )
    return pylops.VStack([wavelets, sampler], dtype="float32") @ blur


def peer_solvers(race: Race) -> dict[str, Callable[[Stopwatch], object]]:
    """Those of PyProximal's solvers that take two terms which are not smooth, at several steps.

    Its linearised ADMM is the primal-dual method in other variables, so it is not run again.
    """
    settings, step = race.plan.settings, 0.99 / math.sqrt(2)
    terms = pyproximal.VStack(
        [pyproximal.L1(), pyproximal.L2(b=race.y, sigma=1 / settings.mu)],
        nn=[race.start.size, race.y.size],
    )
    problem = pyproximal.L1(sigma=settings.alpha), terms, peer_operator(race), race.start.ravel()

    def solver(method: Callable[..., object], ratio: float) -> Callable[[Stopwatch], object]:
        steps = step * ratio, step / ratio
        return lambda watch: method(*problem, *steps, niter=100_000, callback=watch.see)

    solvers = {f"PrimalDual, step × {ratio:g}": solver(PrimalDual, ratio) for ratio in (1, 2, 4, 8)}
    return solvers | {"AdaptivePrimalDual": solver(AdaptivePrimalDual, 2)}


def beside_peer(race: Race) -> Row:
    """Our automatic penalties, against the peer's best steps in a short trial."""
    ours = min((race.ours(1e-3) for _ in range(3)), key=lambda run: run.seconds)
    solvers = peer_solvers(race)
    name = min(solvers, key=lambda name: race.time(solvers[name], 1e-3, 8).gap)
    peer = race.time(solvers[name], 1e-3, 45)
    outcome = "" if peer.reached else f", stopped at a gap of {peer.gap:.1e}, so a lower bound"
    return Row(
        "cs-deconv, to a 1e-3 gap, beside PyProximal",
        peer.seconds / ours.seconds if ours.reached else 0.0,
        at_least=10,
        detail=f"{race.name}: split {ours}; {name} {peer}{outcome}",
    )


def beside_chen(race: Race) -> Row:
    """Each with the best of a few fixed penalties."""
    split, chen = race.best("split"), race.best("admm")
    return Row(
        "cs-deconv, to a 1e-2 gap, split beside admm",
        chen.seconds / split.seconds,
        at_least=10,
        detail=f"{race.name}: split {split}; admm {chen}",
    )


def growth(folder: Path, name: str, keys: dict[str, object]) -> Iterator[Row]:
    """Time and memory at ten times the pixels, and time on a frame with prime sides."""
    keys = keys | {"iterations": 30, "tolerance": 0, "padding": "open"}
    scans = [simulated(shape=shape) for shape in ((512, 256), (1620, 810), (509, 251), (64, 48))]
    jobs = [partial(restore, scan, CsDeconvSettings(**keys)) for scan in scans[:3]]
    usual, large, prime = best_times(*jobs, repeats=2)
    allowed = 10 * math.log(10 * 512 * 256) / math.log(512 * 256)
    detail = f"{usual:.2f} s for 30 iterations on 512 × 256, planning included"
    name = f"cs-deconv ({name})"
    yield Row(
        f"{name}, time at 10× the pixels", large / usual, at_most=round(allowed, 1), detail=detail
    )
    yield Row(f"{name}, time on 509 × 251", prime / usual, at_most=3, detail=detail)
    usual, large, least = (peak_memory(folder, scans[index], keys) for index in (0, 1, 3))
    yield Row(
        f"{name}, memory at 10× the pixels",
        large / usual,
        at_most=10,
        detail=f"peaks of {usual:.0f} and {large:.0f} MB, and {least:.0f} MB on a tiny frame",
    )


def restore(scan: Scan, settings: CsDeconvSettings) -> None:
    """Plan, and restore the first frame."""
    cs_deconv.plan(scan, settings).restorer()(scan.frames[0], Monitor())


def peak_memory(folder: Path, scan: Scan, keys: dict[str, object]) -> float:
    """The megabytes that the command takes."""
    write_scan(folder / "in.h5", scan)
    sets = [f"--set={key}={value}" for key, value in keys.items()]
    command = [*USRECON, "cs-deconv", folder / "in.h5", "-o", folder / "out", "--force", *sets]
    return run_process(command)[1]


def rows() -> Iterator[Row]:
    """The figures, as each is measured."""
    race = Race()
    yield beside_peer(race)
    yield beside_chen(race)
    with tempfile.TemporaryDirectory() as folder:
        yield from growth(Path(folder), "speckle", {})
        yield from growth(Path(folder), "lp", {"p": 1})
        peak = peak_memory(Path(folder), race.scan, {"p": 1})
        yield Row("cs-deconv, peak memory", peak, "MB", at_most=500, detail=race.name)
