"""The quadratic x-step: (HᴴH + c·KᴴK) x = Hᴴr + c·Kᴴu."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.fft import Fourier
from usrecon_cli.operators.fused import combine
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.solvers.cg import conjugate_gradient
from usrecon_cli.solvers.iteration import Stopping

# Each solve starts from the last, so a few steps keep up with the outer iteration. The
# preconditioner knows no padding, nor weights that differ from pixel to pixel, which take more.
_FEW_STEPS, _MORE_STEPS = Stopping(2), Stopping(8, 1e-6)

# Beyond this ratio one side of the equations is lost to rounding, and products may overflow.
_WIDEST_RATIO = 1e15


class NormalEquations:
    """Solved exactly if H and K are circular convolutions, and else by preconditioned CG."""

    def __init__(self, model: ImagingModel, operator: Operator | None) -> None:
        self._model, self._operator, self._weight = model, operator, 0.0
        self._fourier = fourier = Fourier(model.grid, model.dtype)
        gram = operator.gram(fourier) if operator else 1.0
        self._exact = model.is_invariant and gram is not None
        self._gram = 1.0 if gram is None else gram
        self._inverse = np.empty(fourier.spectrum_shape, real_dtype(model.dtype))
        self._spectra = fourier.empty(), fourier.empty()
        self._work, self._rhs = np.empty((2, *model.grid), model.dtype)
        self._argument = np.empty(operator.out_shape if operator else 0, model.dtype)

    def solve(self, r: Array, weight: float, u: Array | None, start: Array, out: Array) -> None:
        """Fill `out` with x and `r` with Hx. `weight` is c, and None stands for u = 0."""
        self._tune(weight)
        if u is not None and self._operator:
            u = self._operator.adjoint(u, self._work)
        if self._exact:
            self._divide(r, u, out)
            return
        self._model.blur.adjoint(r, self._rhs)
        if u is not None:
            combine(1.0, self._rhs, self._weight, u, self._rhs)
        self._iterate(r, start, out, None, _FEW_STEPS if self._model.is_circular else _MORE_STEPS)

    def solve_weighted(self, r: Array, weights: Array, start: Array, out: Array) -> None:
        """As `solve` for u = 0, where c is a diagonal matrix of `weights`."""
        self._tune(float(np.median(weights[:, ::4, ::4])))
        self._model.blur.adjoint(r, self._rhs)
        self._iterate(r, start, out, weights, _MORE_STEPS)

    def _tune(self, weight: float) -> None:
        weight = float(min(max(weight, 1 / _WIDEST_RATIO), _WIDEST_RATIO))
        if weight != self._weight:
            self._weight, total = weight, weight * self._gram
            np.add(self._model.power, total, out=self._inverse)
            # An RF kernel and differences both miss the mean, which is then left at zero.
            if np.ravel(total)[0] == 0 and self._model.power[0, 0] < 1e-8:
                self._inverse[0, 0] = np.inf
            np.divide(1 / self._work.size, self._inverse, out=self._inverse)

    def _divide(self, r: Array, u: Array | None, out: Array) -> None:
        first, second = self._spectra
        self._fourier.forward(r, first)
        second.fill(0) if u is None else self._fourier.forward(u, second)
        arrays = first, second, self._model.transfer, self._inverse
        _solve_spectra(self._inverse.dtype.type(self._weight), *map(np.ravel, arrays))
        self._fourier.inverse(first, r, scale=False)
        self._fourier.inverse(second, out, scale=False)

    def _iterate(
        self, r: Array, start: Array, out: Array, weights: Array | None, stopping: Stopping
    ) -> None:
        blur, k, z = self._model.blur, self._operator, self._argument

        def normal(x: Array, product: Array) -> None:
            blur.adjoint(blur.forward(x, r), product)
            if k:
                k.forward(x, z)
                x = k.adjoint(z if weights is None else np.multiply(z, weights, out=z), self._work)
            combine(1.0, product, self._weight if weights is None else 1.0, x, product)

        def precondition(residual: Array, guide: Array) -> None:
            spectrum = self._fourier.forward(residual, self._spectra[0])
            spectrum *= self._inverse
            self._fourier.inverse(spectrum, guide, scale=False)

        out[...] = conjugate_gradient(normal, self._rhs, start, stopping, None, precondition).x
        blur.forward(out, r)


@kernel
def _solve_spectra(weight: float, r: Array, u: Array, transfer: Array, inverse: Array) -> None:
    """Leave the spectrum of x in `u`, and that of Hx in `r`."""
    for i in range(r.size):
        x = (transfer[i].conjugate() * r[i] + weight * u[i]) * inverse[i]
        u[i], r[i] = x, transfer[i] * x
