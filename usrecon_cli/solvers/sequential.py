"""Chen's baseline: recover the frame from the measurements, then deconvolve it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Sampling
from usrecon_cli.operators.sampling import Sampler
from usrecon_cli.operators.wavelets import Wavelets
from usrecon_cli.solvers.admm import Penalties, Split, XStep, admm
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping
from usrecon_cli.solvers.problem import L1, Misfit, Problem

# ‖r − Hx‖² is a misfit with this μ.
DECONVOLUTION_MU = 0.5


def sparse_frame(
    problem: Problem,
    beta: float,
    stopping: Stopping,
    monitor: Monitor | None = None,
    adapt: bool = True,
) -> Solution:
    """Chen's (3): the frame r that minimises ‖Ψᵀr‖₁ + ‖y − Φr‖²/(2μ)."""
    assert problem.wavelets is not None
    misfit = problem.misfit
    step = _FitStep(misfit, problem.wavelets)
    start = misfit.sampler.adjoint(misfit.y)
    return admm([Split(L1, beta)], step, start, stopping, monitor, adapt=adapt)


def deconvolution(problem: Problem, frame: Array) -> Problem:
    """Chen's (4): min prior(x) + ‖r − Hx‖², over the image's part of the grid."""
    seen = problem.model.shape
    everything = Sampling("identity", np.ones(seen, np.int8), np.ones(seen, bool))
    sampler = Sampler(everything, frame.dtype, frame.shape)
    misfit = Misfit(sampler, sampler.forward(frame), DECONVOLUTION_MU)
    return replace(problem, misfit=misfit, wavelets=None)


class _FitStep(XStep):
    """With an orthonormal Ψ, the x-step is the misfit's proximal map."""

    def __init__(self, misfit: Misfit, wavelets: Wavelets) -> None:
        self._misfit, self._wavelets = misfit, wavelets
        self._work = np.empty(wavelets.out_shape, wavelets.dtype)

    def images(self, x: Array) -> list[Array]:
        return [self._wavelets.adjoint(x)]

    def update(self, targets: Sequence[Array], penalties: Penalties, x: Array, out: Array) -> None:
        self._misfit.prox(self._wavelets.forward(targets[0], self._work), 1 / penalties[0], out)
        self._wavelets.adjoint(out, targets[0])

    def value(self, x: Array) -> float:
        return self._misfit.value(x)
