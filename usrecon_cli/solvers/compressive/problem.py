"""The problem that the compressive solvers share, and the steps that they have in common."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.vectors import combine, distance2
from usrecon_cli.operators.wavelets import Wavelets
from usrecon_cli.priors.elastic_net import ElasticNet
from usrecon_cli.priors.gtv import GeneralisedTV
from usrecon_cli.priors.prior import Prior

L1 = ElasticNet(1.0)


class Misfit(Prior):
    """‖y − Φv‖²/(2μ). As ΦΦᴴ = I, its proximal map costs one Φ and one Φᴴ."""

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
    """min ‖Ψ⁻¹Hx‖₁ + prior(x) + misfit(Hx), scaled so that y and ‖H‖ are near 1."""

    misfit: Misfit
    blur: Operator
    """H. Steps are exact in Fourier space if it is a `CircularConvolution`."""
    power: Array
    """The spectrum of HᴴH, or of a convolution close to it."""
    wavelets: Wavelets | None
    """Ψ. None leaves its term out."""
    prior: ElasticNet | GeneralisedTV

    @property
    def ridge(self) -> float | None:
        """The c for which the prior is ½c‖x‖², if it is of that form."""
        return self.prior.l2 if isinstance(self.prior, ElasticNet) and not self.prior.l1 else None

    @property
    def differences(self) -> Operator | None:
        """What x goes through before the prior sees it."""
        return self.prior.operator if isinstance(self.prior, GeneralisedTV) else None

    def objective(self, x: Array, blurred: Array) -> float:
        """The objective at `x`, given Hx."""
        sparsity = L1.value(self.wavelets.inverse(blurred)) if self.wavelets else 0.0
        penalty = self.prior.value(self.differences.forward(x) if self.differences else x)
        return sparsity + penalty + self.misfit.value(blurred)
