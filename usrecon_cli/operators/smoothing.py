"""Local means and maxima of an image that is mirrored at its edges.

They give what `scipy.ndimage` does, several times faster on the small maps of a frame.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import as_strided

from usrecon_cli.base.arrays import Array

_TRUNCATE = 3  # standard deviations
_BLOCK = 32  # rows of the result that one matrix product gives


def gaussian(image: Array, deviations: Iterable[float]) -> Array:
    """Smoothed by a Gaussian with these standard deviations, down and across."""
    for deviation in deviations:
        if radius := int(_TRUNCATE * deviation + 0.5):
            taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / deviation) ** 2)
            image = _filtered_down(image, taps / taps.sum())
        image = image.T
    return np.array(image, order="C")


def local_maximum(image: Array, radii: Iterable[int]) -> Array:
    """The greatest pixel within these distances of each, down and across."""
    for radius in radii:
        greatest = image.copy(order="K")
        for shift in range(1, radius + 1):
            np.maximum(greatest[shift:], image[:-shift], out=greatest[shift:])
            np.maximum(greatest[:-shift], image[shift:], out=greatest[:-shift])
        image = greatest.T
    return image


def _filtered_down(image: Array, taps: Array) -> Array:
    height, radius, reach = len(image), len(taps) // 2, _BLOCK + len(taps) - 1
    blocks = -(-height // _BLOCK)
    rows = np.arange(-radius, blocks * _BLOCK + radius) % (2 * height)
    padded = np.ascontiguousarray(image[np.minimum(rows, 2 * height - 1 - rows)])
    # Each row of the band is the one above it, a place further on.
    band = np.zeros((_BLOCK, reach + 1), image.dtype)
    band[:, : len(taps)] = taps
    band = band.ravel()[: _BLOCK * reach].reshape(_BLOCK, reach)
    strides = (_BLOCK * padded.strides[0], *padded.strides)
    windows = as_strided(padded, (blocks, reach, image.shape[1]), strides, writeable=False)
    return (band @ windows).reshape(-1, image.shape[1])[:height]
