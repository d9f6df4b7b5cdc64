"""min ½‖SHx − y‖² + prior(x), by whichever solver the model and the prior allow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.operators.wavelets import Wavelets
from usrecon_cli.priors.penalty import Penalty, Term
from usrecon_cli.priors.prior import Prior
from usrecon_cli.solvers import sequential
from usrecon_cli.solvers.acgm import acgm
from usrecon_cli.solvers.admm import Split
from usrecon_cli.solvers.fast import closed_form, fast
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping
from usrecon_cli.solvers.linearised import CHEN, linearised
from usrecon_cli.solvers.problem import Misfit, Problem
from usrecon_cli.solvers.reweighted import ReweightedSolver
from usrecon_cli.solvers.split import split

Solve = Callable[[Array, Array, Monitor], Solution]
"""From scaled data, and the frame that they show on the image's grid, to the solution."""

_ONE_STEP = Stopping(1)


@dataclass(frozen=True)
class Options:
    """How to solve, in the units of the solve."""

    solver: str
    stopping: Stopping = _ONE_STEP
    penalties: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """ADMM's, for the misfit, the wavelet term and the prior."""
    adapt: bool = True
    wavelet: tuple[str, int] | None = None
    """The name and levels of Ψ, for Chen's objective: ‖SHx − y‖²/(2μ) + prior(x) + ‖Ψ⁻¹Hx‖₁."""
    mu: float = 1.0
    gamma: float = 1.0
    relaxation: tuple[float, float] = CHEN


def solver_for(model: ImagingModel, prior: Any, options: Options) -> Solve:
    """Build the operators and buffers that solve frame after frame."""
    if prior.is_reweighted:
        return ReweightedSolver(model, prior, options.stopping)
    terms, method = prior.terms(model.grid, model.dtype), SOLVERS[options.solver].run
    wavelets = Wavelets(*options.wavelet, model.grid, model.dtype) if options.wavelet else None

    def solve(y: Array, frame: Array, monitor: Monitor) -> Solution:
        misfit = Misfit(model.sampler, model.extend(y), options.mu)
        solution = method(Problem(model, misfit, terms, wavelets), frame, options, monitor)
        objective = solution.objective if prior.has_value else None
        history = solution.history if prior.has_value else []
        return replace(solution, x=model.crop(solution.x), objective=objective, history=history)

    return solve


def outline(prior: Prior) -> list[Term]:
    """The terms of a prior that may not be resolved yet: only to see what kind they are."""
    if prior.is_reweighted:
        return []
    return prior.with_defaults(weight=1.0, p=1.0, l1_ratio=0.5).terms((8, 8), np.float32)


def _only_penalty(terms: list[Term]) -> Penalty | None:
    """g, if the prior is g(x) alone."""
    return terms[0].penalty if len(terms) == 1 and terms[0].operator is None else None


def _acgm(
    problem: Problem, frame: Array, options: Options, monitor: Monitor, **how: Any
) -> Solution:
    model, y, penalty = problem.model, problem.misfit.y, problem.terms[0].penalty
    x0 = np.zeros(model.grid, model.dtype)
    return acgm(model.operator, y, penalty, x0, options.stopping, monitor, **how)


def _fista(problem: Problem, frame: Array, options: Options, monitor: Monitor) -> Solution:
    return _acgm(problem, frame, options, monitor, adaptive=False)


def _fast(problem: Problem, frame: Array, options: Options, monitor: Monitor) -> Solution:
    operator, y, penalty = problem.model.invertible, problem.misfit.y, problem.terms[0].penalty
    if operator is None or (penalty.is_quadratic and not penalty.convexity):
        return _acgm(problem, frame, options, monitor)
    if penalty.is_quadratic:
        return closed_form(operator, y, penalty.convexity)
    one = Split(penalty, options.penalties[2])
    return _polished(fast(operator, y, one, options.stopping, monitor, options.adapt), problem)


def _split(
    problem: Problem, frame: Array, options: Options, monitor: Monitor, absorb: bool = True
) -> Solution:
    x0 = problem.model.first_guess(problem.misfit.y, frame)
    solved = split(problem, options.penalties, x0, options.stopping, monitor, options.adapt, absorb)
    return solved if options.wavelet else _polished(solved, problem)


def _classical(problem: Problem, frame: Array, options: Options, monitor: Monitor) -> Solution:
    return _split(problem, frame, options, monitor, absorb=False)


def _linearised(problem: Problem, frame: Array, options: Options, monitor: Monitor) -> Solution:
    x0, beta = problem.model.first_guess(problem.misfit.y, frame), options.penalties[1]
    steps = beta, options.gamma, options.relaxation
    return linearised(problem, *steps, x0, options.stopping, monitor, options.adapt)


def _sequential(problem: Problem, frame: Array, options: Options, monitor: Monitor) -> Solution:
    beta = options.penalties[1]
    first = sequential.sparse_frame(problem, beta, options.stopping, monitor, options.adapt)
    second = _split(sequential.deconvolution(problem, first.x), frame, options, monitor)
    return replace(second, converged=first.converged and second.converged)


def _polished(solution: Solution, problem: Problem) -> Solution:
    """After one proximal gradient step, which can only lower the objective.

    ADMM's x is never exactly zero, so without it a sparse result would lie on a faint haze.
    """
    if (penalty := _only_penalty(problem.terms)) is None:
        return solution
    last = acgm(problem.model.operator, problem.misfit.y, penalty, solution.x, _ONE_STEP)
    return replace(solution, x=last.x, objective=last.objective)


def _has_prox(prior: Prior) -> bool:
    return _only_penalty(outline(prior)) is not None


def _has_true_prox(prior: Prior) -> bool:
    """A denoiser would not follow a step or a penalty that keeps changing."""
    return _has_prox(prior) and prior.has_value


def _has_terms(prior: Prior) -> bool:
    return bool(outline(prior)) and prior.has_value


def _linearisable(prior: Prior) -> bool:
    terms = outline(prior)
    majorised = len(terms) == 1 and type(terms[0].penalty).curvatures is not Penalty.curvatures
    return majorised or _has_true_prox(prior)


@dataclass(frozen=True)
class Solver:
    """A solver, the priors that it takes, and its defaults."""

    run: Callable[..., Solution]
    takes: Callable[[Prior], bool]
    stopping: Stopping


SOLVERS = {
    "cg": Solver(NotImplemented, lambda prior: prior.is_reweighted, Stopping(300, 4e-2)),
    "acgm": Solver(_acgm, _has_true_prox, Stopping(500, 5e-5)),
    "fista": Solver(_fista, _has_prox, Stopping(500, 5e-5)),
    "fast": Solver(_fast, _has_true_prox, Stopping(500, 2e-4)),
    "classical": Solver(_classical, _has_terms, Stopping(500, 2e-4)),
    "split": Solver(_split, _has_terms, Stopping(500, 2e-4)),
    "admm": Solver(_linearised, _linearisable, Stopping(1000, 1e-4)),
    "icd": Solver(_linearised, _linearisable, Stopping(1000, 1e-4)),
    "sequential": Solver(_sequential, _has_terms, Stopping(400, 1e-3)),
}
