"""ADMM with every term split off: v = Hx, w = ΨᵀHx and each uᵢ = Kᵢx.

What is left for x is diagonal in Fourier space. An iteration takes four FFTs, and one pair each of
sampling and wavelet transforms.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.vectors import combine
from usrecon_cli.priors.penalty import Term
from usrecon_cli.solvers.admm import Penalties, Split, XStep, admm
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping
from usrecon_cli.solvers.normal import NormalEquations
from usrecon_cli.solvers.problem import L1, Problem


def split(
    problem: Problem,
    penalties: tuple[float, float, float],
    x0: Array,
    stopping: Stopping,
    monitor: Monitor | None = None,
    adapt: bool = True,
    absorb: bool = True,
) -> Solution:
    """Minimise from `x0`, with the penalties of v, w and u. Ψ must be orthonormal.

    With `absorb`, quadratic terms stay in the x-step, which is faster.
    """
    kept = [term for term in problem.terms if absorb and term.penalty.is_quadratic]
    others = [term for term in problem.terms if term not in kept]
    splits = [Split(problem.misfit, penalties[0])]
    splits += [Split(L1, penalties[1])] if problem.wavelets else []
    splits += [Split(term.penalty, penalties[2]) for term in others]
    return admm(splits, _SharedStep(problem, kept, others), x0, stopping, monitor, adapt=adapt)


class _SharedStep(XStep):
    """As ΨΨᵀ = I, the targets of v and w merge into one for Hx."""

    def __init__(self, problem: Problem, kept: list[Term], others: list[Term]) -> None:
        self._blur, self._wavelets = problem.model.blur, problem.wavelets
        self._kept, self._others = kept, others
        self._equations = NormalEquations(problem.model, [t.operator for t in kept + others])

    def images(self, x: Array) -> list[Array]:
        blurred = self._blur.forward(x)
        coefficients = [self._wavelets.adjoint(blurred)] if self._wavelets else []
        return [blurred, *coefficients, *(term.argument(x) for term in self._others)]

    def update(self, targets: Sequence[Array], penalties: Penalties, x: Array, out: Array) -> None:
        first = 2 if self._wavelets else 1
        blurred, total = targets[0], sum(penalties[:first])
        if self._wavelets:
            synthesis = self._wavelets.forward(targets[1], out)
            combine(penalties[0] / total, blurred, penalties[1] / total, synthesis, blurred)
        weights = [term.penalty.convexity for term in self._kept] + list(penalties[first:])
        aims = [*(None for _ in self._kept), *targets[first:]]
        self._equations.solve(blurred, [weight / total for weight in weights], aims, x, out)
        for term, target in zip(self._others, targets[first:], strict=True):
            if term.operator:
                term.operator.forward(out, target)
            else:
                np.copyto(target, out)
        if self._wavelets:
            self._wavelets.adjoint(blurred, targets[1])

    def value(self, x: Array) -> float:
        return sum(term.value(x) for term in self._kept)
