"""Two ways to minimise ½‖y − SHx‖² + g(Kx), both on the shared ADMM (Zhao and others, 2016)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators import vectors
from usrecon_cli.operators.convolution import CircularConvolution
from usrecon_cli.operators.decimation import DecimatedConvolution, Decimation
from usrecon_cli.operators.differences import Differences
from usrecon_cli.operators.linear import Operator
from usrecon_cli.priors.prior import Prior
from usrecon_cli.solvers.acgm import acgm
from usrecon_cli.solvers.admm import NormalStep, Penalties, Split, XStep, admm
from usrecon_cli.solvers.cg import conjugate_gradient
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping

# An x-step by CG starts from the last one, so a few steps keep it close enough.
_INNER = Stopping(iterations=8, tolerance=1e-5)


def closed_form(model: DecimatedConvolution, y: Array, ridge: float) -> Solution:
    """The minimiser for g = ½·ridge·‖x‖²."""
    x = model.regularised_inverse(model.spectrum(y), ridge)
    misfit = vectors.distance2(model.forward(x), y)
    return Solution(x, objective=(misfit + ridge * vectors.norm2(x)) / 2)


def fast(
    model: DecimatedConvolution,
    y: Array,
    split: Split,
    stopping: Stopping,
    monitor: Monitor | None = None,
    adapt: bool = True,
) -> Solution:
    """ADMM with the one split u = x. Its x-step is the model's own regularised inverse."""
    step = _ExactStep(model, y)
    x0 = model.regularised_inverse(step.spectrum, split.penalty)
    return _polished(admm([split], step, x0, stopping, monitor, adapt=adapt), model, y, split)


def classical(
    blur: Operator,
    decimation: Decimation,
    y: Array,
    split: Split,
    stopping: Stopping,
    monitor: Monitor | None = None,
    adapt: bool = True,
) -> Solution:
    """ADMM that splits off Hx as well, so that blur and decimation are undone in turn.

    The x-step is exact for a circular blur, and by CG for any other.
    """
    splits = [Split(_KeptMisfit(decimation, y), split.penalty, blur), split]
    step: XStep
    if isinstance(blur, CircularConvolution):
        step = _FourierStep(blur, split.operator)
    else:
        step = NormalStep(splits, _IterativeSolve(blur, split.operator))
    x0 = blur.adjoint(decimation.adjoint(y))
    solution = admm(splits, step, x0, stopping, monitor, adapt=adapt)
    return _polished(solution, decimation @ blur, y, split)


def _polished(solution: Solution, model: Operator, y: Array, split: Split) -> Solution:
    """After one proximal gradient step, which can only lower the objective.

    ADMM's x is never exactly zero, so without it a sparse result would lie on a faint haze.
    """
    if split.operator is not None:
        return solution
    last = acgm(model, y, split.prior, solution.x, Stopping(1))
    return replace(solution, x=last.x, objective=last.objective)


class _ExactStep(XStep):
    def __init__(self, model: DecimatedConvolution, y: Array) -> None:
        self._model, self._y = model, y
        self.spectrum = model.spectrum(y)

    def images(self, x: Array) -> list[Array]:
        return [x.copy()]

    def update(self, targets: Sequence[Array], penalties: Penalties, x: Array, out: Array) -> None:
        self._model.regularised_inverse(self.spectrum, penalties[0], targets[0], out)
        np.copyto(targets[0], out)

    def value(self, x: Array) -> float:
        return vectors.distance2(self._model.forward(x), self._y) / 2


class _KeptMisfit(Prior):
    """½‖y − Sv‖², as a function of the blurred image v."""

    def __init__(self, decimation: Decimation, y: Array) -> None:
        self._kept, self._y = decimation.kept, y

    def value(self, x: Array) -> float:
        return vectors.norm2(x[self._kept] - self._y) / 2

    def prox(self, v: Array, step: float, out: Array) -> Array:
        np.copyto(out, v)
        out[self._kept] += step / (1 + step) * (self._y - v[self._kept])
        return out


class _FourierStep(XStep):
    """The x-step for the splits Hx and Kx, where K is the identity or circular differences."""

    def __init__(self, blur: CircularConvolution, other: Operator | None) -> None:
        self._blur, self._other = blur, other
        self._power = np.square(np.abs(blur.transfer))
        self._conjugate = blur.transfer.conj()
        self._gram = other.gram(blur.fourier) if isinstance(other, Differences) else 1.0
        self._first, self._second = blur.fourier.empty(), blur.fourier.empty()
        self._penalties: Penalties = ()

    def images(self, x: Array) -> list[Array]:
        return [self._blur.forward(x), self._other.forward(x) if self._other else x.copy()]

    def update(self, targets: Sequence[Array], penalties: Penalties, x: Array, out: Array) -> None:
        fourier, (blurred, other) = self._blur.fourier, targets
        if penalties != self._penalties:
            total = penalties[0] * self._power + penalties[1] * self._gram
            # Neither differences nor a band-pass blur see the mean, which is then left at zero.
            least = np.finfo(total.dtype).eps * total.max() if self._other else 0
            self._inverse = np.where(total > least, 1 / (total + 1e-30), 0)
            self._penalties = penalties
        fourier.forward(blurred, self._first)
        self._first *= self._conjugate
        fourier.forward(self._other.adjoint(other, out) if self._other else other, self._second)
        vectors.combine(penalties[0], self._first, penalties[1], self._second, self._first)
        self._first *= self._inverse
        fourier.inverse(np.multiply(self._first, self._blur.transfer, out=self._second), blurred)
        fourier.inverse(self._first, out)
        if self._other:
            self._other.forward(out, other)
        else:
            np.copyto(other, out)


class _IterativeSolve:
    """Solves (b₁HᴴH + b₂KᴴK) x = rhs by CG, from the solution before."""

    def __init__(self, blur: Operator, other: Operator | None) -> None:
        self._first, self._second = blur.H @ blur, other and other.H @ other
        self._x = np.zeros(blur.in_shape, blur.dtype)

    def __call__(self, rhs: Array, penalties: Penalties, out: Array) -> None:
        def apply(x: Array, product: Array) -> None:
            second = self._second.forward(x, out) if self._second else x
            first = self._first.forward(x, product)
            vectors.combine(penalties[0], first, penalties[1], second, product)

        self._x = conjugate_gradient(apply, rhs, self._x, _INNER).x
        np.copyto(out, self._x)
