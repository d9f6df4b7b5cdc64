"""Restoration under the speckle prior, with or without decimation.

Each round solves a ridge problem weighted by the prior's variance V. It is solved among the data:
(A V Aᴴ + I) α = y, then x = V Aᴴ α. There the matrix is nearly a convolution times a slowly
changing gain, so both can be undone by the preconditioner, and each CG step brings x closer.

Real tissue goes on beyond the frame, and a light ridge would turn any mismatch with the padding
into bright ripples. So the border is the padding only on average: it has some variance of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from usrecon_cli.base.arrays import Array, Shape, real_dtype
from usrecon_cli.base.psf import Psf
from usrecon_cli.methods.psf.response import autocorrelation, cell_of
from usrecon_cli.methods.weights import Evidence
from usrecon_cli.metrics.envelope import envelope
from usrecon_cli.operators import fft, vectors
from usrecon_cli.operators.blur import AxialBlur
from usrecon_cli.operators.decimation import Decimation, Factors
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.padding import Padding, margins
from usrecon_cli.priors.speckle import SpecklePrior
from usrecon_cli.solvers.cg import conjugate_gradient
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping

STOPPING = Stopping(iterations=300, tolerance=1e-2)
"""The default: the most CG steps of all rounds, and the change that ends a round."""

HISTORY_BYTES = 128 << 20
"""The most that a long solve spends on keeping its CG directions conjugate."""

_ROUNDS = 3
# A round of fewer steps than this would hand on a worse image than it was given.
_LEAST_STEPS = 12
# More steps than this hardly change the variance that a round hands on.
_EARLY_STEPS = 25
# The border's own variance, as a share of the variance just inside it.
_BORDER = 0.5
# The share of the PSF's energy on either side of what counts as its band.
_OUT_OF_BAND = 3e-3


class SpeckleSolver:
    """Restores frames of unit RMS, given a `normalised` PSF and typical speckle's ridge weight."""

    def __init__(
        self,
        psf: Psf,
        evidence: Evidence,
        ridge: float,
        shape: Shape,
        dtype: DTypeLike,
        padding: str = "symmetric",
        factors: Factors = (1, 1),
    ) -> None:
        """`shape` is the result's, `factors` times the data's."""
        ridges, adaptive = ridge * evidence.profile(shape[0]), min(1.0, evidence.ridge / ridge)
        self._prior = SpecklePrior(ridges, cell_of(psf), evidence.exact, adaptive)
        self._ridge, self._factors = ridge, factors
        self._widths = [margins(n) for n in psf.kernels.shape[1:]]
        self._padding = Padding(shape, self._widths, padding, dtype)
        self._model: Operator = AxialBlur(psf.kernels, psf.rows_in(shape[0]), shape, dtype, None)
        if factors != (1, 1):
            self._model = Decimation(shape, factors, dtype) @ self._model
        self._whitener = _Whitener(psf, factors, self._model.out_shape, dtype)
        self._notch = None if np.dtype(dtype).kind == "c" else _notch(psf, shape[0])
        self._x, self._padded = np.empty(shape, dtype), np.empty(self._padding.out_shape, dtype)

    def __call__(self, y: Array, start: Array, stopping: Stopping, monitor: Monitor) -> Solution:
        """Restore `y`. `start` is a first image on the result's grid, such as `y` itself."""
        if not y.any():
            return Solution(np.zeros_like(self._x), objective=0.0)
        filled = (y != 0).repeat(self._factors[0], axis=0).repeat(self._factors[1], axis=1)
        rounds = min(_ROUNDS, 1 + stopping.iterations // _LEAST_STEPS)
        progress = _Progress(monitor, stopping.iterations)
        remember = min(stopping.iterations, max(8, HISTORY_BYTES // (2 * y.nbytes)), 100)
        first = np.square(envelope(start))
        history: list[tuple[int, float]] = []
        x, alpha, gain = start, np.zeros_like(y), np.ones(1)
        for left in range(rounds, 0, -1):
            power = first if x is start else np.square(envelope(x))
            variance = self._prior.variance(power, filled, first)
            budget = (stopping.iterations - progress.done) // left
            # The earlier rounds only serve to find the variance.
            limits = Stopping(min(budget, _EARLY_STEPS), 2 * stopping.tolerance)
            if left == 1:
                limits = Stopping(budget, stopping.tolerance)
            self._whitener.prepare(self._ridge, limits.iterations)
            self._set_variance(variance.astype(real_dtype(y.dtype)))
            # α shrinks as the variance grows. This keeps the last round's as a good start.
            alpha *= (self._gain / gain) ** 2
            gain = self._gain
            dual = conjugate_gradient(
                self._covariance,
                y,
                alpha,
                limits,
                progress,
                self._precondition,
                dual=True,
                remember=remember,
            )
            history += [(progress.done + step, objective) for step, objective in dual.history]
            alpha, progress.done = dual.x, progress.done + dual.iterations
            self._padding.adjoint(self._model.adjoint(alpha, self._padded), self._x)
            self._x *= self._variance
            x = self._notched(self._x)
        return replace(dual, x=x, iterations=progress.done, history=history)

    def _notched(self, x: Array) -> Array:
        """A copy without the axial frequencies next to zero and to Nyquist, if it is RF.

        Narrowing a reflector puts energy there. The PSF does not pass it, so the fit is the same,
        but the Hilbert transform would smear it into long streaks in the envelope.
        """
        if self._notch is None:
            return x.copy()
        padded = np.zeros((2 * len(self._notch) - 2, x.shape[1]), x.dtype)
        padded[: len(x)] = x
        spectrum = fft.rfft(padded, [0])
        spectrum *= self._notch[:, None]
        return fft.irfft(spectrum, len(padded), [0], padded)[: len(x)]

    def _set_variance(self, variance: Array) -> None:
        self._variance = variance
        self._border = (
            _BORDER * np.pad(variance, self._widths, "edge").ravel()[self._padding.border]
        )
        local = variance[:: self._factors[0], :: self._factors[1]]
        for _ in range(2):
            local = ndimage.uniform_filter(
                local, 1.5 * np.array(self._prior.cell) / self._factors + 1
            )
        self._gain = (np.maximum(local, 0) * self._whitener.ridge + 0.1) ** (-1 / 3)

    def _covariance(self, alpha: Array, out: Array) -> None:
        """out = (A V Aᴴ + I) α."""
        padded = self._model.adjoint(alpha, self._padded)
        border = padded.ravel()[self._padding.border] * self._border
        x = self._padding.adjoint(padded, self._x)
        x *= self._variance
        self._padding.forward(x, padded).ravel()[self._padding.border] += border
        vectors.combine(1, self._model.forward(padded, out), 1, alpha, out)

    def _precondition(self, residual: Array, out: Array) -> None:
        self._whitener(residual, self._gain, out)


def _notch(psf: Psf, height: int) -> Array | None:
    """An axial response that is one over the PSF's band and falls smoothly to zero either side of
    it. None for a PSF without a carrier."""
    length = fft.fast_size(height + 2 * psf.kernels.shape[1])
    power = np.sum(np.abs(np.fft.rfft(psf.kernels, length, axis=1)) ** 2, axis=(0, 2))
    if power[0] > 0.3 * power.max():
        return None
    bins, share = np.arange(len(power)), np.cumsum(power) / power.sum()
    low, high = np.searchsorted(share, [_OUT_OF_BAND, 1 - _OUT_OF_BAND])
    ramps = np.minimum((bins + 0.5) / (low + 0.5), (bins[::-1] + 0.5) / (bins[-1] - high + 0.5))
    return (np.sin(np.pi / 2 * np.minimum(ramps / 0.65, 1)) ** 2).astype(np.float32)


class _Whitener:
    """g · (mean|Λ|² + ridge)⁻¹ · g, as a convolution with zeros beyond the frame."""

    def __init__(self, psf: Psf, factors: Factors, shape: Shape, dtype: DTypeLike) -> None:
        covariance = np.mean([autocorrelation(kernel, factors) for kernel in psf.kernels], axis=0)
        padded = [fft.fast_size(n + k // 4) for n, k in zip(shape, covariance.shape, strict=True)]
        self._fourier = fft.Fourier(tuple(padded), dtype)
        self._power = np.maximum(self._fourier.transfer(covariance).real, 0)
        self._inside = tuple(slice(n) for n in shape)
        self._padded, self._result = np.zeros(padded, dtype), np.empty(padded, dtype)
        self._spectrum = self._fourier.empty()

    def prepare(self, ridge: float, steps: int) -> None:
        """Suit a solve of so many steps.

        Undoing the blur only in part is steadier, since the PSF varies and the frame has edges.
        """
        self.ridge = max(3 * ridge, min(100 * ridge, 1e-2), steps**-2.0)
        self._response = 1 / (self._power + self.ridge)

    def __call__(self, residual: Array, gain: Array, out: Array) -> None:
        np.multiply(residual, gain, out=self._padded[self._inside])
        self._fourier.forward(self._padded, self._spectrum)
        self._spectrum *= self._response
        np.multiply(
            self._fourier.inverse(self._spectrum, self._result)[self._inside], gain, out=out
        )


@dataclass
class _Progress(Monitor):
    """Counts the CG steps of all rounds as one run."""

    outer: Monitor
    total: int
    done: int = 0

    def step(self, done: int, total: int, x: Array) -> None:
        self.outer.step(self.done + done, self.total, x)
