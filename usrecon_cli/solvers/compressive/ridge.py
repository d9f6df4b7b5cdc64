"""The quadratic x-step: (HᴴH + c·KᴴK) x = Hᴴr + c·Kᴴu, where K is the identity or differences."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.convolution import CircularConvolution
from usrecon_cli.operators.fft import Fourier
from usrecon_cli.operators.vectors import combine
from usrecon_cli.priors.gtv import GeneralisedTV
from usrecon_cli.solvers.cg import conjugate_gradient
from usrecon_cli.solvers.compressive.problem import Problem
from usrecon_cli.solvers.iteration import Stopping

# Each solve starts from the last, so a few steps keep up with the outer iteration.
_CG_STEPS = Stopping(2)

# Beyond this ratio one side of the equations is lost to rounding, and products may overflow.
_WIDEST_RATIO = 1e15


class Ridge:
    """Solves it exactly for one kernel, and by preconditioned CG for a depth-varying blur."""

    def __init__(self, problem: Problem) -> None:
        self._blur, self._differences = problem.blur, problem.differences
        shape, dtype = self._blur.in_shape, self._blur.dtype
        self._fourier = Fourier(shape, dtype)
        self._power = problem.power
        prior = problem.prior
        self._gram = prior.operator.gram(self._fourier) if isinstance(prior, GeneralisedTV) else 1.0
        self._weight = 0.0
        self._inverse = np.empty(self._fourier.spectrum_shape, real_dtype(dtype))
        self._spectra = self._fourier.empty(), self._fourier.empty()
        self._work, self._rhs = np.empty(shape, dtype), np.empty(shape, dtype)
        self._edges: Array = np.empty(
            self._differences.out_shape if self._differences else 0, dtype
        )

    def solve(self, r: Array, weight: float, u: Array | None, start: Array, out: Array) -> None:
        """Fill `out` with x and `r` with Hx, for c = `weight`. No `u` stands for zeros."""
        self._tune(weight)
        if u is not None and self._differences:
            u = self._differences.adjoint(u, self._work)
        if isinstance(self._blur, CircularConvolution):
            self._divide(self._blur.transfer, r, u, out)
            return
        self._blur.adjoint(r, self._rhs)
        if u is not None:
            combine(1.0, self._rhs, self._weight, u, self._rhs)
        self._iterate(r, start, out, None, _CG_STEPS)

    def solve_weighted(
        self, r: Array, weights: Array, start: Array, out: Array, stopping: Stopping
    ) -> None:
        """As `solve` with no `u`, where c is a diagonal matrix of `weights`."""
        self._tune(float(np.median(weights[:, ::4, ::4])))
        self._blur.adjoint(r, self._rhs)
        self._iterate(r, start, out, weights, stopping)

    def _tune(self, weight: float) -> None:
        weight = min(max(weight, 1 / _WIDEST_RATIO), _WIDEST_RATIO)
        if weight != self._weight:
            self._weight = weight
            np.multiply(self._gram, weight, out=self._inverse)
            self._inverse += self._power
            # An RF kernel and differences both miss the mean, which is then left at zero.
            if self._differences and self._power[0, 0] < 1e-8:
                self._inverse[0, 0] = np.inf
            np.divide(1 / self._work.size, self._inverse, out=self._inverse)

    def _divide(self, transfer: Array, r: Array, u: Array | None, out: Array) -> None:
        first, second = self._spectra
        self._fourier.forward(r, first)
        if u is None:
            second.fill(0)
        else:
            self._fourier.forward(u, second)
        weight = self._inverse.dtype.type(self._weight)
        _solve_spectra(
            first.ravel(), second.ravel(), transfer.ravel(), self._inverse.ravel(), weight
        )
        self._fourier.inverse(first, r, scale=False)
        self._fourier.inverse(second, out, scale=False)

    def _iterate(
        self, r: Array, start: Array, out: Array, weights: Array | None, stopping: Stopping
    ) -> None:
        def normal(x: Array, product: Array) -> None:
            self._blur.adjoint(self._blur.forward(x, r), product)
            if self._differences:
                self._differences.forward(x, self._edges)
                if weights is not None:
                    self._edges *= weights
                x = self._differences.adjoint(self._edges, self._work)
            combine(1.0, product, self._weight if weights is None else 1.0, x, product)

        def precondition(residual: Array, guide: Array) -> None:
            spectrum = self._fourier.forward(residual, self._spectra[0])
            spectrum *= self._inverse
            self._fourier.inverse(spectrum, guide, scale=False)

        out[...] = conjugate_gradient(normal, self._rhs, start, stopping, None, precondition).x
        self._blur.forward(out, r)


@kernel
def _solve_spectra(r: Array, u: Array, transfer: Array, inverse: Array, weight: float) -> None:
    """Leave the spectrum of x in `u`, and that of Hx in `r`."""
    for i in range(r.size):
        x = (transfer[i].conjugate() * r[i] + weight * u[i]) * inverse[i]
        u[i], r[i] = x, transfer[i] * x
