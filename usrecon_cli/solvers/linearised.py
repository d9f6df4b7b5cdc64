"""Chen's ADMM and Gao's improved scheme, on the constraints v = Ψw and v = Hx.

With scaled multipliers u₁, u₂ and the two factors (ρ, ϱ), an iteration is

    w, x  = steps towards v − u₁ and v − u₂
    u    −= ρ·(v − Ψw, v − Hx)
    v     = argmin misfit(v) + β/2 ‖v − Ψw − u₁‖² + β/2 ‖v − Hx − u₂‖²
    u    −= ϱ·(v − Ψw, v − Hx)

The factors (0, 1) and an orthonormal Ψ make this Chen's Algorithm 1, whose a is Ψᵀv.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from usrecon_cli.base.arrays import Array, real_dtype, rms
from usrecon_cli.operators.fused import combine, distance2
from usrecon_cli.operators.linear import Operator, squared_norm
from usrecon_cli.operators.vectors import norm2
from usrecon_cli.operators.wavelets import Wavelets
from usrecon_cli.priors.penalty import Penalty, Term
from usrecon_cli.solvers.admm import HISTORY_PERIOD, adaptation_due, advance, balancing_factor
from usrecon_cli.solvers.iteration import Monitor, Solution, Trace
from usrecon_cli.solvers.normal import NormalEquations
from usrecon_cli.solvers.problem import L1, Options, Problem

CHEN = (0.0, 1.0)
GAO = (0.9, 1.0)

# Power iteration approaches a norm from below.
NORM_MARGIN = 1.05

# step(target, β, z, Kz, out) fills `out` with the next z, and puts its image in the place of Kz.
Step = Callable[[Array, float, Array, Array, Array], None]


class _Constraint:
    """v = Kz: the unknown z, its image Kz, and the scaled multiplier."""

    def __init__(self, step: Step, z: Array, image: Array) -> None:
        self._step = step
        self.z, self.previous = z, np.empty_like(z)
        self.image, self.u = image, np.zeros_like(image)

    def approach(self, v: Array, beta: float, work: Array) -> None:
        self.z, self.previous = self.previous, self.z
        self._step(combine(1.0, v, -1.0, self.u, work), beta, self.previous, self.image, self.z)


def linearised(problem: Problem, options: Options, monitor: Monitor) -> Solution:
    """The step γ is at most 1/‖H‖²; see `takes_gradient_steps`."""
    assert problem.wavelets is not None
    beta, gamma, factors = options.penalties[1], options.gamma, options.relaxation
    x0 = problem.first_guess()
    v = problem.model.blur.forward(x0)
    w = _Constraint(_wavelet_step(problem.wavelets), problem.wavelets.inverse(v), v.copy())
    x = _Constraint(_image_step(problem, gamma), x0.copy(), v.copy())
    work, marks = np.empty_like(v), [array.copy() for array in (w.u, x.u, v, x0)]
    # A linearised step also holds x near its last value, with the weight β/γ.
    inertia = 1 / gamma if takes_gradient_steps(problem.prior) else 0.0
    trace = Trace(options.stopping, monitor)

    while trace.running:
        for part in (w, x):
            part.approach(v, beta, work)
            if factors[0]:
                advance(part.u, part.image, v, factors[0])
        combine(0.5, w.image, 0.5, w.u, work)
        combine(1.0, work, 0.5, combine(1.0, x.image, 1.0, x.u, v), work)
        problem.misfit.prox(work, 1 / (2 * beta), v)
        for part in (w, x):
            advance(part.u, part.image, v, factors[1])

        noted = (trace.done + 1) % HISTORY_PERIOD == 0
        # x may rest, at zero above all, while the multipliers build up: that is not convergence.
        change2 = distance2(x.z, x.previous) or distance2(x.image, v)
        trace.record(x.z, change2, norm2(x.z), problem.objective(x.z, x.image) if noted else None)
        if options.adapt and adaptation_due(trace.done):
            beta *= _rebalance([w.u, x.u, v, x.z], marks, inertia)
    return trace.solution(x.z, problem.objective(x.z, x.image))


def _rebalance(now: list[Array], marks: list[Array], inertia: float) -> float:
    """The factor for β, from how far (u₁, u₂, v, x) have gone. Rescales the multipliers."""
    moves = [distance2(*pair) for pair in zip(now, marks, strict=True)]
    noise = (10 * float(np.finfo(now[0].dtype).eps)) ** 2 * norm2(now[2])
    factor = balancing_factor(moves[0] + moves[1], 2 * moves[2] + inertia * moves[3], noise)
    for u in now[:2]:
        u /= factor
    for array, mark in zip(now, marks, strict=True):
        np.copyto(mark, array)
    return factor


def _wavelet_step(wavelets: Wavelets) -> Step:
    tau = 1.0 if wavelets.orthonormal else 1 / (NORM_MARGIN * squared_norm(wavelets, 30))
    return _proximal_gradient(wavelets, L1, tau)


def takes_gradient_steps(term: Term) -> bool:
    """Whether the x-step for this term is linearised, and not a linear solve."""
    return term.operator is None and not term.penalty.is_quadratic


def _image_step(problem: Problem, gamma: float) -> Step:
    term = problem.prior
    if takes_gradient_steps(term):
        return _proximal_gradient(problem.model.blur, term.penalty, gamma)
    equations = NormalEquations(problem.model, term.operator)
    if term.operator is None:
        return _quadratic(equations, term.penalty.convexity)
    return _reweighted(equations, term.penalty, term.operator)


def _proximal_gradient(operator: Operator, prior: Penalty, length: float) -> Step:
    """Chen's (18), and Gao's (6a) and (6b). It is exact for an orthonormal operator."""

    def step(target: Array, beta: float, z: Array, image: Array, out: Array) -> None:
        operator.adjoint(combine(1.0, target, -1.0, image, target), out)
        prior.prox(combine(1.0, z, length, out, target), length / beta, out)
        operator.forward(out, image)

    return step


def _quadratic(equations: NormalEquations, weight: float) -> Step:
    """Chen's (14)."""

    def step(target: Array, beta: float, z: Array, image: Array, out: Array) -> None:
        np.copyto(image, target)
        equations.solve(image, weight / beta, None, z, out)

    return step


def _reweighted(equations: NormalEquations, penalty: Penalty, operator: Operator) -> Step:
    """Chen's (26), reweighted once an iteration."""
    differences = np.empty(operator.out_shape, operator.dtype)
    weights = np.empty(differences.shape, real_dtype(differences.dtype))

    def step(target: Array, beta: float, z: Array, image: Array, out: Array) -> None:
        # A flat start would have infinite weights, and stay flat.
        floor = 1e-3 * rms(z) or 1.0
        penalty.curvatures(operator.forward(z, differences), floor, weights)
        np.copyto(image, target)
        equations.solve_weighted(image, np.divide(weights, beta, out=weights), z, out)

    return step
