"""The problem as the solvers see it, and their options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.fused import combine, distance2
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.operators.wavelets import Wavelets
from usrecon_cli.priors.penalty import Penalty, Term
from usrecon_cli.priors.shrinkage import PowerPenalty
from usrecon_cli.solvers.iteration import Stopping

L1 = PowerPenalty(1.0)


@dataclass(frozen=True)
class Options:
    """How to solve, in the units of the solve."""

    solver: str
    stopping: Stopping
    penalties: tuple[float, float, float]
    """ADMM's, for the misfit, the wavelet term and the prior."""
    adapt: bool = True
    wavelet: tuple[str, int] | None = None
    """The name and levels of Ψ, which brings in Chen's wavelet term."""
    mu: float = 1.0
    gamma: float = 1.0
    relaxation: tuple[float, float] = (0.0, 1.0)


class Misfit(Penalty):
    """‖y − Sv‖²/(2μ). As SSᴴ = I, its proximal map costs one S and one Sᴴ."""

    def __init__(self, sampler: Operator, y: Array, mu: float) -> None:
        self.sampler, self.y, self.mu = sampler, y, mu
        self._residual = np.empty_like(y)

    def value(self, x: Array) -> float:
        return distance2(self.sampler.forward(x, self._residual), self.y) / (2 * self.mu)

    def prox(self, v: Array, step: float, out: Array) -> Array:
        share = step / (step + self.mu)
        self.sampler.forward(v, self._residual)
        combine(share, self.y, -share, self._residual, self._residual)
        return combine(1.0, v, 1.0, self.sampler.adjoint(self._residual, out), out)


@dataclass(frozen=True)
class Problem:
    """min misfit(Hx) + g(Kx) + ‖Ψ⁻¹Hx‖₁. Without `wavelets`, the last term is left out."""

    model: ImagingModel
    misfit: Misfit
    prior: Term
    wavelets: Wavelets | None
    first_guess: Callable[[], Array]

    def objective(self, x: Array, blurred: Array) -> float:
        """The objective at `x`, given Hx."""
        sparsity = L1.value(self.wavelets.inverse(blurred)) if self.wavelets else 0.0
        return sparsity + self.prior.value(x) + self.misfit.value(blurred)
