"""min ½‖SHx − y‖² + prior(x), by whichever solver the model and the prior allow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.operators.wavelets import Wavelets
from usrecon_cli.priors.prior import Prior
from usrecon_cli.solvers.fast import fast, gradient
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping
from usrecon_cli.solvers.linearised import linearised
from usrecon_cli.solvers.problem import Misfit, Options, Problem
from usrecon_cli.solvers.reweighted import ReweightedSolver
from usrecon_cli.solvers.split import sequential, split

Solve = Callable[[Array, Array, Monitor], Solution]
"""From scaled data, and the frame that they show on the image's grid, to the solution."""
Build = Callable[[ImagingModel, Any, Options], Solve]


@dataclass(frozen=True)
class Solver:
    """What builds a solver's operators and buffers, what it needs of a prior, and when it stops."""

    build: Build
    needs: set[str]
    stopping: Stopping


def _minimiser(method: Callable[[Problem, Options, Monitor], Solution]) -> Build:
    def build(model: ImagingModel, prior: Prior, options: Options) -> Solve:
        term = prior.term(model.grid, model.dtype)
        wavelets = Wavelets(*options.wavelet, model.grid, model.dtype) if options.wavelet else None

        def solve(y: Array, frame: Array, monitor: Monitor) -> Solution:
            misfit = Misfit(model.sampler, model.extend(y), options.mu)
            guess = partial(model.first_guess, misfit.y, frame)
            solved = method(Problem(model, misfit, term, wavelets, guess), options, monitor)
            if "value" not in prior.offers:
                solved = replace(solved, objective=None, history=[])
            return replace(solved, x=model.crop(solved.x))

        return solve

    return build


def _reweighted(model: ImagingModel, prior: Any, options: Options) -> Solve:
    return ReweightedSolver(model, prior, options.stopping)


# A denoiser, which has no value, would not follow a step or a penalty that keeps changing.
SOLVERS = {
    "cg": Solver(_reweighted, {"variances"}, Stopping(300)),
    "acgm": Solver(_minimiser(gradient), {"prox", "value"}, Stopping(500, 5e-5)),
    "fista": Solver(_minimiser(partial(gradient, adaptive=False)), {"prox"}, Stopping(500, 5e-5)),
    "fast": Solver(_minimiser(fast), {"prox", "value"}, Stopping(500, 2e-4)),
    "classical": Solver(_minimiser(partial(split, absorb=False)), {"value"}, Stopping(500, 2e-4)),
    "split": Solver(_minimiser(split), {"value"}, Stopping(500, 2e-4)),
    "admm": Solver(_minimiser(linearised), {"value"}, Stopping(1000, 1e-4)),
    "icd": Solver(_minimiser(linearised), {"value"}, Stopping(1000, 1e-4)),
    "sequential": Solver(_minimiser(sequential), {"value"}, Stopping(400, 1e-3)),
}
