"""ADMM with every term split off (v = Hx, w = ΨᵀHx, u = x or its differences).

What is left for x is diagonal in Fourier space. An iteration takes four FFTs, and one pair each of
sampling and wavelet transforms.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.vectors import combine
from usrecon_cli.priors.gtv import GeneralisedTV
from usrecon_cli.solvers.admm import Penalties, Split, XStep, admm
from usrecon_cli.solvers.compressive.problem import L1, Problem
from usrecon_cli.solvers.compressive.ridge import Ridge
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping


def split(
    problem: Problem,
    penalties: tuple[float, float, float],
    x0: Array,
    stopping: Stopping,
    monitor: Monitor | None = None,
    adapt: bool = True,
) -> Solution:
    """Minimise from `x0`, with the penalties of v, w and u. Ψ must be orthonormal."""
    splits = [Split(problem.misfit, penalties[0])]
    if problem.wavelets:
        splits.append(Split(L1, penalties[1]))
    if problem.ridge is None:
        splits.append(Split(problem.prior, penalties[2]))
    convex = not isinstance(problem.prior, GeneralisedTV) or problem.prior.p >= 1
    return admm(splits, _SharedStep(problem), x0, stopping, monitor, adapt=adapt, convex=convex)


class _SharedStep(XStep):
    """As ΨΨᵀ = I, the targets of v and w merge into one for Hx. A quadratic prior is part of f."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._ridge = Ridge(problem)

    def images(self, x: Array) -> list[Array]:
        problem = self._problem
        images = [problem.blur.forward(x)]
        if problem.wavelets:
            images.append(problem.wavelets.adjoint(images[0]))
        if problem.ridge is None:
            images.append(problem.differences.forward(x) if problem.differences else x.copy())
        return images

    def update(self, targets: Sequence[Array], penalties: Penalties, x: Array, out: Array) -> None:
        problem, blurred, total = self._problem, targets[0], penalties[0]
        if problem.wavelets:
            total += penalties[1]
            synthesis = problem.wavelets.forward(targets[1], out)
            combine(penalties[0] / total, blurred, penalties[1] / total, synthesis, blurred)
        if problem.ridge is not None:
            self._ridge.solve(blurred, problem.ridge / total, None, x, out)
        else:
            self._ridge.solve(blurred, penalties[-1] / total, targets[-1], x, out)
            if problem.differences:
                problem.differences.forward(out, targets[-1])
            else:
                np.copyto(targets[-1], out)
        if problem.wavelets:
            problem.wavelets.adjoint(blurred, targets[1])

    def value(self, x: Array) -> float:
        return 0.0 if self._problem.ridge is None else self._problem.prior.value(x)
