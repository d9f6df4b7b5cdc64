"""Compressive sampling Φ. Its rows are orthonormal: ΦΦᴴ = I."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, Shape, real_dtype
from usrecon_cli.base.data import Sampling
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.fft import dct
from usrecon_cli.operators.linear import Operator


class Sampler(Operator):
    """Φx = transform(signs · x)[kept], where the transform is the DCT or the identity.

    Given a `grid` larger than the frame, it samples the frame at the grid's top left corner.
    """

    def __init__(self, sampling: Sampling, dtype: DTypeLike, grid: Shape | None = None) -> None:
        rows, columns = sampling.kept.shape
        self._kept = np.flatnonzero(sampling.kept).astype(
            np.min_scalar_type(2**16 + rows * columns)
        )
        super().__init__(grid or (rows, columns), self._kept.shape, dtype)
        self._window = np.s_[:rows, :columns]
        self._signs = sampling.signs.astype(real_dtype(dtype))
        self._transformed = sampling.transform == "dct"
        self._frame = np.empty((rows, columns), dtype)

    def _forward(self, x: Array, out: Array) -> None:
        np.multiply(x[self._window], self._signs, out=self._frame)
        if self._transformed:
            dct(self._frame, self._frame)
        _gather(self._frame.reshape(-1), self._kept, out)

    def _adjoint(self, y: Array, out: Array) -> None:
        self._frame.fill(0)
        _scatter(y, self._kept, self._frame.reshape(-1))
        if self._transformed:
            dct(self._frame, self._frame, inverse=True)
        rows, columns = self._frame.shape
        out[rows:], out[:rows, columns:] = 0, 0
        np.multiply(self._frame, self._signs, out=out[self._window])


@kernel
def _gather(source: Array, places: Array, out: Array) -> None:
    for i in range(places.size):
        out[i] = source[places[i]]


@kernel
def _scatter(values: Array, places: Array, out: Array) -> None:
    for i in range(places.size):
        out[places[i]] = values[i]
