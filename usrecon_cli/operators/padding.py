"""Padding as an index map: which sample each padded position repeats."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array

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
