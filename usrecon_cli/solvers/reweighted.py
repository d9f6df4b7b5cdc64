"""Weighted ridge problems, min Σ|y − Ax|²/n + Σ|x|²/v, whose weights a prior reads from the image.

Each is solved among the data: (A V Aᴴ + N) α = y, then x = V Aᴴ α. There the matrix is nearly a
convolution times a slowly changing gain, so the preconditioner can undo both.

Real tissue goes on beyond the frame, and a light ridge would turn any mismatch with the padding
into bright ripples. So the border is the padding only on average: it has some variance of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from usrecon_cli.base.arrays import Array, real_dtype
from usrecon_cli.operators import vectors
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.priors.speckle import Speckle, Variances
from usrecon_cli.solvers.cg import conjugate_gradient
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping

HISTORY_BYTES = 128 << 20
"""The most that a long solve spends on keeping its CG directions conjugate."""

# A round of fewer steps than this would hand on a worse image than it was given.
_LEAST_STEPS = 12
# More steps than this hardly change the variance that a round hands on.
_EARLY_STEPS = 25
# The border's own variance, as a share of the variance just inside it.
_BORDER = 0.5
# The preconditioner undoes the blur only in part, since the PSF varies and the frame has edges.
# Its ridge is this many times the weight, within these bounds.
_MILDER, _RIDGES = 10.0, (1e-4, 1e-2)


class ReweightedSolver:
    """Restores scaled frames, one after another."""

    def __init__(self, model: ImagingModel, prior: Speckle, stopping: Stopping) -> None:
        self._prior, self._stopping, self._model = prior, stopping, model
        self._operator, self._padding = model.unpadded()
        self._kept = tuple(slice(None, None, factor) for factor in model.factors)
        weight = float(prior.weight)
        self._ridge = ridge = max(
            float(np.clip(_MILDER * weight, *_RIDGES)), weight, stopping.iterations**-2.0
        )
        self._whiten = model.filter(lambda power: (power + ridge) ** -0.5)
        whole = replace(model, factors=(1, 1))
        self._sharpen = whole.filter(lambda power: np.sqrt(power) / (power + weight))
        self._notch = model.notch()
        self._x = np.empty(model.shape, model.dtype)
        self._padded = np.empty(self._padding.out_shape, model.dtype)
        self._work = np.empty((2, *self._operator.out_shape), model.dtype)

    def __call__(self, y: Array, frame: Array, monitor: Monitor) -> Solution:
        """Restore `y`, which shows `frame` on the image's grid."""
        if not y.any():
            return Solution(np.zeros_like(self._x), objective=0.0)
        stopping, maps = self._stopping, self._prior.maps(frame, self._sharpen.forward(frame))
        rounds = min(self._prior.rounds, 1 + stopping.iterations // _LEAST_STEPS)
        progress = _Progress(monitor, stopping.iterations)
        remember = min(stopping.iterations, max(8, HISTORY_BYTES // (2 * y.nbytes)), 100)
        x, alpha, history = frame, np.zeros_like(y), []
        for left in range(rounds, 0, -1):
            self._weigh(maps.variances(x), maps.filled)
            limits = Stopping((stopping.iterations - progress.done) // left, stopping.tolerance)
            if left > 1:  # the earlier rounds only serve to find the variance
                limits = Stopping(min(limits.iterations, _EARLY_STEPS), 2 * stopping.tolerance)
            dual = conjugate_gradient(
                self._covariance,
                y * self._scale,
                alpha,
                limits,
                progress,
                self._precondition,
                dual=True,
                remember=remember if self._prior.rounds > 1 else 0,
            )
            history += [(progress.done + step, objective) for step, objective in dual.history]
            alpha, progress.done = dual.x, progress.done + dual.iterations
            self._padding.adjoint(
                self._operator.adjoint(alpha * self._scale, self._padded), self._x
            )
            x = self._notch(self._x * self._variance)
        x *= maps.gain(x) * maps.filled
        return replace(dual, x=x, iterations=progress.done, history=history)

    def _weigh(self, variances: Variances, filled: Array) -> None:
        """Scale the data by n^−½, which makes N the identity. Blank samples count for little."""
        real = real_dtype(self._model.dtype)
        self._variance = variances.trf.astype(real, copy=False)
        edges = np.pad(self._variance, self._padding.widths, "edge")
        self._border = _BORDER * edges.ravel()[self._padding.border]
        ridge = np.where(filled, variances.ridge, 1.0)[self._kept].astype(real, copy=False)
        self._scale = 1 / np.sqrt(ridge * variances.echo[self._kept])
        self._gain = np.sqrt(ridge / np.sqrt(1 + ridge / self._ridge))

    def _covariance(self, alpha: Array, out: Array) -> None:
        """out = (N^−½ A V Aᴴ N^−½ + I) α."""
        padded = self._operator.adjoint(np.multiply(alpha, self._scale, out=out), self._padded)
        border = padded.ravel()[self._padding.border] * self._border
        x = self._padding.adjoint(padded, self._x)
        x *= self._variance
        self._padding.forward(x, padded).ravel()[self._padding.border] += border
        np.multiply(self._operator.forward(padded, out), self._scale, out=out)
        vectors.combine(1, out, 1, alpha, out)

    def _precondition(self, residual: Array, out: Array) -> None:
        self._whiten.forward(np.multiply(residual, self._gain, out=self._work[0]), self._work[1])
        np.multiply(self._whiten.adjoint(self._work[1], out), self._gain, out=out)


@dataclass
class _Progress(Monitor):
    """Counts the CG steps of all rounds as one run."""

    outer: Monitor
    total: int
    done: int = 0

    def step(self, done: int, total: int, x: Array) -> None:
        self.outer.step(self.done + done, self.total, x)
