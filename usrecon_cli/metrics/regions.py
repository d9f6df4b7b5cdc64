"""A target and a background for users who name none."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.metrics.envelope import envelope

Box = tuple[int, int, int, int]
"""[row0, row1, col0, col1], half-open."""

# A box is 2 × 2 cells of a grid with this many cells along each axis.
_CELLS = 40
# The share left out at each edge, where near-field artefacts and the aperture's falloff lie.
_MARGIN = 0.12
_RAYLEIGH_SNR = 1.91


def pick_regions(image: Array, is_envelope: bool = False) -> tuple[Box, Box] | None:
    """The box that stands out most from a typical box at the same depth, and that typical box.

    Blank areas of an ultrasound frame are passed over. A volume is seen through its maximum
    projection along the last axis. None if the image is too small or blank.
    """
    values = np.abs(image) if is_envelope else envelope(image)
    values = values.max(axis=2) if values.ndim == 3 else values
    if not values.any() or len(values) < 4 or values.shape[1] < 8:
        return None
    values = values / np.float64(values.max())
    cell = [max(2, n // _CELLS) for n in values.shape]
    mean, square = _box_means(values, cell), _box_means(values**2, cell)
    # A box that is more even than speckle can be is so by chance, which must not count for it.
    variance = np.maximum(square - mean**2, 0 if is_envelope else (mean / _RAYLEIGH_SNR) ** 2)
    filled = np.ones(mean.shape, bool) if is_envelope else _box_means(image == 0, cell) < 0.5
    inner = np.zeros_like(filled)
    inner[tuple(slice(int(_MARGIN * n), n - int(_MARGIN * n)) for n in mean.shape)] = True

    for usable in (filled & inner, filled):
        pairs = [_best_pair(mean[row], variance[row], usable[row]) for row in range(len(mean))]
        row = max(range(len(pairs)), key=lambda r: pairs[r][0])
        if pairs[row][0] > 0:
            target, background = (
                (row * cell[0], (row + 2) * cell[0], column * cell[1], (column + 2) * cell[1])
                for column in pairs[row][1:]
            )
            return target, background
    return None


def _box_means(values: Array, cell: list[int]) -> Array:
    rows, columns = (n // size for n, size in zip(values.shape, cell, strict=True))
    cut = values[: rows * cell[0], : columns * cell[1]]
    cells = cut.reshape(rows, cell[0], columns, cell[1]).mean(axis=(1, 3))
    return (cells[:-1, :-1] + cells[1:, :-1] + cells[:-1, 1:] + cells[1:, 1:]) / 4


def _best_pair(mean: Array, variance: Array, usable: Array) -> tuple[float, int, int]:
    """(CNR, target, background) among the boxes of one depth."""
    columns = np.flatnonzero(usable)
    if not columns.size:
        return 0.0, 0, 0
    # Of the half nearest the median level, the background is the box of median evenness.
    typical = columns[np.argsort(np.abs(mean[columns] - np.median(mean[columns])), kind="stable")]
    typical = typical[: (len(typical) + 1) // 2]
    background = typical[np.argsort(variance[typical], kind="stable")[len(typical) // 2]]
    scores = np.abs(mean - mean[background]) / np.sqrt(variance + variance[background] + 1e-12)
    scores *= usable & (np.abs(np.arange(len(mean)) - background) >= 2)
    return float(scores.max()), int(scores.argmax()), int(background)
