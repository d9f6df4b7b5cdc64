"""ADMM with every term split off: v = Hx, w = ΨᵀHx and u = Kx.

What is left for x is diagonal in Fourier space. An iteration takes four FFTs, and one pair each of
sampling and wavelet transforms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Sampling
from usrecon_cli.operators.fused import combine
from usrecon_cli.operators.sampling import Sampler
from usrecon_cli.solvers.admm import Penalties, ProximalStep, Split, XStep, admm
from usrecon_cli.solvers.fast import polished
from usrecon_cli.solvers.iteration import Monitor, Solution
from usrecon_cli.solvers.normal import NormalEquations
from usrecon_cli.solvers.problem import L1, Misfit, Options, Problem

# ‖r − Hx‖² is a misfit with this μ.
DECONVOLUTION_MU = 0.5


def split(problem: Problem, options: Options, monitor: Monitor, absorb: bool = True) -> Solution:
    """Ψ must be orthonormal. With `absorb`, a quadratic prior stays in the x-step, for speed."""
    (fit, beta, own), prior = options.penalties, problem.prior
    absorb = absorb and prior.penalty.is_quadratic
    splits = [Split(problem.misfit, fit)]
    splits += [Split(L1, beta)] if problem.wavelets else []
    splits += [] if absorb else [Split(prior.penalty, own)]
    step, x0 = _SharedStep(problem, absorb), problem.first_guess()
    solved = admm(splits, step, x0, options.stopping, monitor, adapt=options.adapt)
    return solved if options.wavelet or prior.operator else polished(solved, problem)


def sequential(problem: Problem, options: Options, monitor: Monitor) -> Solution:
    """Chen's baseline: (3), r = argmin ‖Ψᵀr‖₁ + misfit(r), then (4), min g(Kx) + ‖r − Hx‖²."""
    misfit, seen = problem.misfit, problem.model.shape
    step = ProximalStep(misfit.value, misfit.prox, problem.wavelets)
    sparse, start = [Split(L1, options.penalties[1])], misfit.sampler.adjoint(misfit.y)
    first = admm(sparse, step, start, options.stopping, monitor, adapt=options.adapt)
    everything = Sampling("identity", np.ones(seen, np.int8), np.ones(seen, bool))
    crop = Sampler(everything, start.dtype, start.shape)
    misfit = Misfit(crop, crop.forward(first.x), DECONVOLUTION_MU)
    second = split(replace(problem, misfit=misfit, wavelets=None), options, monitor)
    return replace(second, converged=first.converged and second.converged)


class _SharedStep(XStep):
    """As ΨΨᵀ = I, the targets of v and w merge into one for Hx."""

    def __init__(self, problem: Problem, absorb: bool) -> None:
        self._blur, self._wavelets = problem.model.blur, problem.wavelets
        self._prior, self._absorb = problem.prior, absorb
        self._equations = NormalEquations(problem.model, problem.prior.operator)

    def images(self, x: Array) -> list[Array]:
        images = [blurred := self._blur.forward(x)]
        images += [self._wavelets.adjoint(blurred)] if self._wavelets else []
        return images if self._absorb else [*images, self._prior.argument(x)]

    def update(self, targets: Sequence[Array], penalties: Penalties, x: Array, out: Array) -> None:
        blurred, total = targets[0], sum(penalties[: 2 if self._wavelets else 1])
        if self._wavelets:
            synthesis = self._wavelets.forward(targets[1], out)
            combine(penalties[0] / total, blurred, penalties[1] / total, synthesis, blurred)
        if self._absorb:
            self._equations.solve(blurred, self._prior.penalty.convexity / total, None, x, out)
        else:
            self._equations.solve(blurred, penalties[-1] / total, targets[-1], x, out)
            self._prior.argument(out, targets[-1])
        if self._wavelets:
            self._wavelets.adjoint(blurred, targets[1])

    def value(self, x: Array) -> float:
        return self._prior.value(x) if self._absorb else 0.0
