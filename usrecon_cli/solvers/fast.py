"""The solvers for a prior that has a prox: proximal gradient steps, and Zhao's exact inverse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.fused import distance2
from usrecon_cli.solvers.acgm import acgm
from usrecon_cli.solvers.admm import ProximalStep, Split, admm
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping
from usrecon_cli.solvers.problem import Options, Problem


def gradient(
    problem: Problem, options: Options, monitor: Monitor, adaptive: bool = True
) -> Solution:
    """ACGM from zero or, unless `adaptive`, FISTA."""
    model, y, penalty = problem.model, problem.misfit.y, problem.prior.penalty
    x0 = np.zeros(model.grid, model.dtype)
    return acgm(model.operator, y, penalty, x0, options.stopping, monitor, adaptive)


def fast(problem: Problem, options: Options, monitor: Monitor) -> Solution:
    """The model's regularised inverse: alone for a ridge, and else as the x-step of ADMM."""
    model, y, penalty = problem.model.invertible, problem.misfit.y, problem.prior.penalty
    if model is None or (penalty.is_quadratic and not penalty.convexity):
        return gradient(problem, options, monitor)
    spectrum, first = model.spectrum(y), options.penalties[2]

    def misfit(x: Array) -> float:
        return distance2(model.forward(x), y) / 2

    x = model.regularised_inverse(spectrum, penalty.convexity if penalty.is_quadratic else first)
    if penalty.is_quadratic:
        return Solution(x, objective=misfit(x) + penalty.value(x))
    step = ProximalStep(
        misfit, lambda v, t, out: model.regularised_inverse(spectrum, 1 / t, v, out)
    )
    solved = admm([Split(penalty, first)], step, x, options.stopping, monitor, adapt=options.adapt)
    return polished(solved, problem)


def polished(solution: Solution, problem: Problem) -> Solution:
    """After one proximal gradient step, since ADMM's x has no exact zeros and may be infeasible."""
    y, penalty = problem.misfit.y, problem.prior.penalty
    last = acgm(problem.model.operator, y, penalty, solution.x, Stopping(1))
    return replace(solution, x=last.x, objective=last.objective)
