"""Decimation, alone and after a circular blur, and the interpolation that it is compared with."""

from __future__ import annotations

from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.operators.linear import Operator

Factors = tuple[int, int]


class Decimation(Operator):
    """S x = x[::rows, ::columns]. The adjoint puts zeros between the samples."""

    def __init__(self, shape: Shape, factors: Factors, dtype: DTypeLike) -> None:
        coarse = tuple(-(-n // factor) for n, factor in zip(shape, factors, strict=True))
        super().__init__(shape, coarse, dtype)
        self._kept = tuple(slice(None, None, factor) for factor in factors)

    def _forward(self, x: Array, out: Array) -> None:
        out[...] = x[self._kept]

    def _adjoint(self, y: Array, out: Array) -> None:
        out.fill(0)
        out[self._kept] = y
