"""The quadratic x-step: (HᴴH + Σ cᵢKᵢᴴKᵢ) x = Hᴴr + Σ cᵢKᵢᴴuᵢ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from usrecon_cli.base.arrays import Array, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.fft import Fourier
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.operators.vectors import combine
from usrecon_cli.solvers.cg import conjugate_gradient
from usrecon_cli.solvers.iteration import Stopping

# Each solve starts from the last, so a few steps keep up with the outer iteration. The
# preconditioner knows no padding, nor weights that differ from pixel to pixel, which take more.
_FEW_STEPS, _MORE_STEPS = Stopping(2), Stopping(8, 1e-6)

# Beyond this ratio one side of the equations is lost to rounding, and products may overflow.
_WIDEST_RATIO = 1e15


class NormalEquations:
    """Solved exactly if H and each K are circular convolutions, and else by preconditioned CG."""

    def __init__(self, model: ImagingModel, operators: Sequence[Operator | None]) -> None:
        self._model, self._operators = model, operators
        self._fourier = fourier = Fourier(model.grid, model.dtype)
        grams = [k.gram(fourier) if k else 1.0 for k in operators]
        self._exact = model.is_invariant and all(gram is not None for gram in grams)
        self._grams = [1.0 if gram is None else gram for gram in grams]
        self._weights: list[float] = []
        self._inverse = np.empty(fourier.spectrum_shape, real_dtype(model.dtype))
        self._spectra = fourier.empty(), fourier.empty()
        self._work, self._rhs = np.empty((2, *model.grid), model.dtype)
        self._arguments = [np.empty(k.out_shape if k else 0, model.dtype) for k in operators]

    def solve(
        self,
        r: Array,
        weights: Sequence[float],
        targets: Sequence[Array | None],
        start: Array,
        out: Array,
    ) -> None:
        """Fill `out` with x and `r` with Hx. `weights` are the cᵢ; a target None is uᵢ = 0."""
        self._tune(weights)
        self._rhs.fill(0)
        for k, weight, u in zip(self._operators, self._weights, targets, strict=True):
            if u is not None:
                combine(1.0, self._rhs, weight, k.adjoint(u, self._work) if k else u, self._rhs)
        if self._exact:
            self._divide(r, out, any(u is not None for u in targets))
        else:
            combine(1.0, self._rhs, 1.0, self._model.blur.adjoint(r, self._work), self._rhs)
            steps = _FEW_STEPS if self._model.is_circular else _MORE_STEPS
            self._iterate(r, start, out, None, steps)

    def solve_weighted(self, r: Array, weights: Array, start: Array, out: Array) -> None:
        """As `solve` for one K and no target, where c is a diagonal matrix of `weights`."""
        self._tune([float(np.median(weights[:, ::4, ::4]))])
        self._model.blur.adjoint(r, self._rhs)
        self._iterate(r, start, out, weights, _MORE_STEPS)

    def _tune(self, weights: Sequence[float]) -> None:
        weights = [min(max(weight, 1 / _WIDEST_RATIO), _WIDEST_RATIO) for weight in weights]
        if weights != self._weights:
            self._weights = weights
            total = sum(c * gram for c, gram in zip(weights, self._grams, strict=True))
            np.add(self._model.power, total, out=self._inverse)
            # An RF kernel and differences both miss the mean, which is then left at zero.
            if np.ravel(total)[0] == 0 and self._model.power[0, 0] < 1e-8:
                self._inverse[0, 0] = np.inf
            np.divide(1 / self._work.size, self._inverse, out=self._inverse)

    def _divide(self, r: Array, out: Array, has_targets: bool) -> None:
        first, second = self._spectra
        self._fourier.forward(r, first)
        if has_targets:
            self._fourier.forward(self._rhs, second)
        else:
            second.fill(0)
        _solve_spectra(*map(np.ravel, (first, second, self._model.transfer, self._inverse)))
        self._fourier.inverse(first, r, scale=False)
        self._fourier.inverse(second, out, scale=False)

    def _iterate(
        self, r: Array, start: Array, out: Array, weights: Array | None, stopping: Stopping
    ) -> None:
        blur = self._model.blur

        def normal(x: Array, product: Array) -> None:
            blur.adjoint(blur.forward(x, r), product)
            for k, weight, z in zip(self._operators, self._weights, self._arguments, strict=True):
                if k:
                    k.forward(x, z)
                    if weights is not None:
                        weight, z = 1.0, np.multiply(z, weights, out=z)
                combine(1.0, product, weight, k.adjoint(z, self._work) if k else x, product)

        def precondition(residual: Array, guide: Array) -> None:
            spectrum = self._fourier.forward(residual, self._spectra[0])
            spectrum *= self._inverse
            self._fourier.inverse(spectrum, guide, scale=False)

        out[...] = conjugate_gradient(normal, self._rhs, start, stopping, None, precondition).x
        blur.forward(out, r)


@kernel
def _solve_spectra(r: Array, u: Array, transfer: Array, inverse: Array) -> None:
    """Leave the spectrum of x in `u`, and that of Hx in `r`."""
    for i in range(r.size):
        x = (transfer[i].conjugate() * r[i] + u[i]) * inverse[i]
        u[i], r[i] = x, transfer[i] * x
