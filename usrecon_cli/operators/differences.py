"""Circular first and second differences of an image, with their Fourier symbols."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, Shape, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.fft import Fourier
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.vectors import GRAIN


class Differences(Operator):
    """An image's differences, stacked along a new first axis.

    Order 1 gives (v, h): each pixel less the one above it, and less the one to its left. Order 2
    gives (v, h, vv, hh, hv), where vv and hh are centred on the pixel and hv is h of v.
    """

    def __init__(self, shape: Shape, dtype: DTypeLike, order: int = 1) -> None:
        super().__init__(shape, (2 if order == 1 else 5, *shape), dtype)
        self.order = order
        self._stride = 2 if self.dtype.kind == "c" else 1
        # The adjoint folds the second differences into the first ones, here.
        self._folded = np.empty((2, *shape) if order == 2 else 0, dtype)

    def symbols(self, fourier: Fourier) -> list[Array]:
        """The transfer function of each difference, to broadcast against a spectrum."""
        v, h = (1 - np.exp(-2j * np.pi * fourier.frequencies(axis)) for axis in (0, 1))
        return [v, h, -(abs(v) ** 2), -(abs(h) ** 2), h * v][: self.out_shape[0]]

    def gram(self, fourier: Fourier) -> Array:
        total = sum(abs(symbol) ** 2 for symbol in self.symbols(fourier))
        return np.asarray(total, real_dtype(self.dtype))

    def _forward(self, x: Array, out: Array) -> None:
        self._run(_first, x, out)
        if self.order == 2:
            self._run(_second, out[:2], out[2:])

    def _adjoint(self, y: Array, out: Array) -> None:
        if self.order == 2:
            self._run(_fold, y, self._folded)
        self._run(_first_adjoint, self._folded if self.order == 2 else y, out)

    def _run(self, loop: Callable[..., None], source: Array, out: Array) -> None:
        real = real_dtype(self.dtype)
        a, b = source.view(real), out.view(real)
        rows, columns = self.in_shape
        threads.spread_range(
            lambda start, stop: loop(a, b, self._stride, start, stop), rows, GRAIN // (2 * columns)
        )


# The loops see complex rows as twice as many reals, with neighbours `s` apart.


@kernel
def _subtract(a: Array, b: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] = a[j] - b[j]


@kernel
def _add_difference(a: Array, b: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] += a[j] - b[j]


@kernel
def _first(x: Array, out: Array, s: int, start: int, stop: int) -> None:
    for i in range(start, stop):
        row, h = x[i], out[1, i]
        _subtract(row, x[i - 1], out[0, i])
        _subtract(row[s:], row[:-s], h[s:])
        _subtract(row[:s], row[-s:], h[:s])


@kernel
def _second(first: Array, out: Array, s: int, start: int, stop: int) -> None:
    for i in range(start, stop):
        v, h, hh, hv = first[0, i], first[1, i], out[1, i], out[2, i]
        _subtract(first[0, (i + 1) % first.shape[1]], v, out[0, i])
        _subtract(h[s:], h[:-s], hh[:-s])
        _subtract(h[:s], h[-s:], hh[-s:])
        _subtract(v[s:], v[:-s], hv[s:])
        _subtract(v[:s], v[-s:], hv[:s])


@kernel
def _fold(y: Array, out: Array, s: int, start: int, stop: int) -> None:
    for i in range(start, stop):
        v, h, hh, hv = out[0, i], out[1, i], y[3, i], y[4, i]
        for j in range(v.size):
            v[j], h[j] = y[0, i, j], y[1, i, j]
        _add_difference(y[2, i - 1], y[2, i], v)
        _add_difference(hv[:-s], hv[s:], v[:-s])
        _add_difference(hv[-s:], hv[:s], v[-s:])
        _add_difference(hh[:-s], hh[s:], h[s:])
        _add_difference(hh[-s:], hh[:s], h[:s])


@kernel
def _first_adjoint(y: Array, out: Array, s: int, start: int, stop: int) -> None:
    for i in range(start, stop):
        row, h = out[i], y[1, i]
        _subtract(y[0, i], y[0, (i + 1) % y.shape[1]], row)
        _add_difference(h[:-s], h[s:], row[:-s])
        _add_difference(h[-s:], h[:s], row[-s:])
