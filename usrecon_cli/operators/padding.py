"""Padding as an index map: which sample each padded position repeats."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.operators.linear import Operator

ZERO = -1
"""The source of a position that holds zero."""

_NUMPY_MODES = {"symmetric": "symmetric", "reflect": "reflect", "edge": "edge", "circular": "wrap"}


def margins(kernel_size: int) -> tuple[int, int]:
    """The padding before and after an axis that a valid convolution takes away again.

    A convolution mirrors the kernel, so with its origin at `size // 2` an even kernel reaches
    one sample further after than before.
    """
    return kernel_size - 1 - kernel_size // 2, kernel_size // 2


def sources(size: int, before: int, after: int, mode: str) -> Array:
    """For each position of the padded axis, the index that it repeats, or `ZERO`."""
    indices = np.arange(size)
    if mode == "zero":
        return np.pad(indices, (before, after), constant_values=ZERO)
    return np.pad(indices, (before, after), _NUMPY_MODES[mode])  # type: ignore[call-overload]


class Padding(Operator):
    """P: extend a frame by `(before, after)` along each axis. The adjoint folds the border in."""

    def __init__(
        self, shape: Shape, widths: list[tuple[int, int]], mode: str, dtype: DTypeLike
    ) -> None:
        axes = list(zip(shape, widths, strict=True))
        rows, columns = (sources(size, *width, mode) for size, width in axes)
        super().__init__(shape, (len(rows), len(columns)), dtype)
        self.widths = widths
        self.inside = tuple(slice(before, before + size) for size, (before, _) in axes)
        """Where the frame lies in the padded array."""
        outside = np.ones(self.out_shape, bool)
        outside[self.inside] = False
        self.border = np.flatnonzero(outside)
        """The flat indices of all other positions."""
        row, column = rows[self.border // len(columns)], columns[self.border % len(columns)]
        repeats = (row != ZERO) & (column != ZERO)
        self._zeros, self._repeats = self.border[~repeats], self.border[repeats]
        self._sources = (row * shape[1] + column)[repeats]

    def _forward(self, x: Array, out: Array) -> None:
        out[self.inside] = x
        out.ravel()[self._repeats] = x.ravel()[self._sources]
        out.ravel()[self._zeros] = 0

    def _adjoint(self, y: Array, out: Array) -> None:
        out[...] = y[self.inside]
        np.add.at(out.ravel(), self._sources, y.ravel()[self._repeats])
