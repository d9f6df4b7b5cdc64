"""The proximal map of total variation in 2-D and 3-D, for operators too costly to split off.

The differences are forward ones, and stop at the edge.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, Shape, real_dtype
from usrecon_cli.base.jit import allocating_kernel, kernel
from usrecon_cli.priors.penalty import Penalty


class TotalVariation(Penalty):
    """weight·Σ|∇x|, optionally over x ≥ 0 alone.

    The prox is Beck and Teboulle's fast gradient projection on the dual. It takes `iterations`
    steps from where its last call ended, so it sharpens as an outer solve settles.
    A `preconditioner`, an array in (0, 1], shortens each pixel's step in the prox by that factor.
    """

    def __init__(
        self,
        weight: float,
        shape: Shape,
        dtype: DTypeLike,
        nonnegative: bool = False,
        preconditioner: Array | None = None,
        iterations: int = 20,
    ) -> None:
        self.weight, self.nonnegative, self.iterations = weight, nonnegative, iterations
        self._volume = (1,) * (3 - len(shape)) + tuple(shape)
        # Each component has a border of zeros before it, so that the divergence has no edge cases.
        self.dual = np.zeros((3, *(size + 1 for size in self._volume)), dtype)
        """The warm start. A checkpoint must keep it."""
        self._extrapolated = np.zeros_like(self.dual)
        self._ndim = len(shape)
        self.preconditioner = np.ones(shape, real_dtype(dtype))
        if preconditioner is not None:
            self.preconditioner[...] = preconditioner

    def value(self, x: Array) -> float:
        return self.weight * float(np.sqrt(_squared(differences(x))).sum(dtype=np.float64))

    def prox(self, v: Array, step: float, out: Array) -> Array:
        real = real_dtype(out.dtype).type
        source, preconditioner, image = (
            array.reshape(self._volume) for array in (v, self.preconditioner, out)
        )
        amount = real(step * self.weight)
        floor = real(0 if self.nonnegative else -np.inf)
        # A smaller amount is lost to rounding, and would overflow the step of the dual.
        if amount > max(1e-15 * float(np.abs(v).max()), 1e-36):
            rate = real(1 / (4 * self._ndim * amount))
            self._extrapolated[...] = self.dual
            t = 1.0
            for _ in range(self.iterations):
                t, before = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
                _primal(source, self._extrapolated, preconditioner, amount, floor, image)
                _ascend(image, self.dual, self._extrapolated, rate, real((before - 1) / t))
        _primal(source, self.dual, preconditioner, amount, floor, image)
        return out


class SmoothedVariation:
    """weight·Σ(√(|∇x|² + ρ²) − ρ), which has a gradient."""

    def __init__(self, weight: float, rho: float) -> None:
        self.weight, self.rho = weight, rho

    def value(self, x: Array) -> float:
        lengths = np.sqrt(_squared(differences(x)) + self.rho**2) - self.rho
        return self.weight * float(lengths.sum(dtype=np.float64))

    def gradient(self, x: Array) -> Array:
        flow = differences(x)
        flow *= self.weight / np.sqrt(_squared(flow) + self.rho**2)
        zero = x.dtype.type(0)
        return -np.sum([np.diff(f, axis=a, prepend=zero) for a, f in enumerate(flow)], axis=0)


def differences(x: Array) -> Array:
    """The forward difference along each axis, zero at the far edge."""
    return np.stack([np.diff(x, axis=a, append=x.take([-1], a)) for a in range(x.ndim)])


def _squared(vectors: Array) -> Array:
    return np.square(np.abs(vectors)).sum(axis=0)


@kernel
def _primal(v: Array, dual: Array, steps: Array, amount: float, floor: float, x: Array) -> None:
    """x = v + amount·steps·div(dual), but no less than `floor`."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            a, a_before = dual[0, i + 1, j + 1, 1:], dual[0, i, j + 1, 1:]
            b, b_before = dual[1, i + 1, j + 1, 1:], dual[1, i + 1, j, 1:]
            c, c_before = dual[2, i + 1, j + 1, 1:], dual[2, i + 1, j + 1]
            source, own, row = v[i, j], steps[i, j], x[i, j]
            for k in range(row.size):
                flux = a[k] - a_before[k] + b[k] - b_before[k] + c[k] - c_before[k]
                value = source[k] + amount * own[k] * flux
                row[k] = floor if value.real < floor else value


@allocating_kernel
def _ascend(x: Array, dual: Array, extrapolated: Array, rate: float, momentum: float) -> None:
    """Step from `extrapolated` up the gradient of x, project onto unit vectors, and extrapolate."""
    n0, n1, n2 = x.shape
    one = np.float32(1)
    moved = np.empty((3, n2), x.dtype)
    a, b, c = moved[0], moved[1], moved[2]
    for i in range(n0):
        for j in range(n1):
            row, below, beside = x[i, j], x[min(i + 1, n0 - 1), j], x[i, min(j + 1, n1 - 1)]
            after = row[1:]
            for k in range(n2):
                a[k], b[k] = below[k] - row[k], beside[k] - row[k]
            for k in range(n2 - 1):
                c[k] = after[k] - row[k]
            c[n2 - 1] = 0
            for axis in range(3):
                own, start = moved[axis], extrapolated[axis, i + 1, j + 1, 1:]
                for k in range(n2):
                    own[k] = start[k] + rate * own[k]
            for k in range(n2):
                length2 = (a[k] * np.conj(a[k]) + b[k] * np.conj(b[k]) + c[k] * np.conj(c[k])).real
                shrink = one / np.sqrt(max(length2, one))
                a[k], b[k], c[k] = a[k] * shrink, b[k] * shrink, c[k] * shrink
            for axis in range(3):
                own = moved[axis]
                last, following = dual[axis, i + 1, j + 1, 1:], extrapolated[axis, i + 1, j + 1, 1:]
                for k in range(n2):
                    following[k] = own[k] + momentum * (own[k] - last[k])
                    last[k] = own[k]
