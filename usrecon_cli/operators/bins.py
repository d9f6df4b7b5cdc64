"""Maps that change slowly over an image, held on bins of about half a speckle cell."""

from __future__ import annotations

import numpy as np
import scipy

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.operators.smoothing import gaussian, local_maximum


class Bins:
    """Lengths are in speckle cells, whose size in pixels is `cell`."""

    def __init__(self, shape: Shape, cell: tuple[float, ...]) -> None:
        self.shape = shape
        self.step = [max(1, int(width / 2)) for width in cell]
        self.cell = np.array(cell) / self.step

    def mean(self, image: Array) -> Array:
        """Of each bin."""
        for axis, step in enumerate(self.step):
            if step > 1:
                counts = np.arange(image.shape[axis], 0, -step, dtype=np.float32).clip(max=step)
                image = _reduced(np.add, image, step, axis) / np.expand_dims(counts, 1 - axis)
        return image if max(self.step) > 1 else image.copy()

    def greatest(self, image: Array) -> Array:
        """The greatest pixel of each bin."""
        for axis, step in enumerate(self.step):
            image = _reduced(np.maximum, image, step, axis)
        return image

    def peaks(self, image: Array) -> Array:
        """The greatest pixel within about half a cell of each bin."""
        return local_maximum(self.greatest(image), np.round(self.cell / 2).astype(int))

    def smooth(self, coarse: Array, cells: float) -> Array:
        """By a Gaussian with this standard deviation."""
        return gaussian(coarse, cells * self.cell)

    def typical(self, coarse: Array, filled: Array) -> Array:
        """The median of the `filled` bins at each depth, as a column.

        A running median down the frame follows attenuation, gain and the step between two thick
        layers, but passes over a vessel or a wall that lies right across.
        """
        counts = filled.sum(axis=1)
        ordered = np.sort(np.where(filled, coarse, np.inf), axis=1)
        medians = np.where(counts > 0, ordered[np.arange(len(coarse)), counts // 2], 0)
        rows, floor = np.flatnonzero(medians), 1e-9 * coarse.max()
        if not rows.size:
            return np.full((len(coarse), 1), floor)
        reach = int(max(12 * self.cell[0], len(coarse) / 8))
        levels = scipy.ndimage.median_filter(medians[rows], 2 * reach + 1, mode="nearest")
        levels = np.interp(np.arange(len(coarse)), rows, levels).astype(coarse.dtype)
        return np.maximum(levels, floor)[:, None]

    def spread(self, coarse: Array) -> Array:
        """Back on the pixels, by linear interpolation between the bins' centres."""
        for axis in (1, 0):
            if (step := self.step[axis]) > 1:
                places = (np.arange(self.shape[axis]) - (step - 1) / 2) / step
                coarse = stretched(coarse, places, axis)
        return coarse


def stretched(image: Array, places: Array, axis: int) -> Array:
    """The image at these fractional places along one axis, by linear interpolation."""
    places = places.clip(0, image.shape[axis] - 1)
    low = places.astype(int)
    slopes = np.diff(image, axis=axis, append=image.take([-1], axis)).take(low, axis)
    slopes *= np.expand_dims((places - low).astype(np.float32), 1 - axis)
    return np.add(image.take(low, axis), slopes, out=slopes)


def _reduced(function: np.ufunc, image: Array, step: int, axis: int) -> Array:
    """Over each run of `step` samples. Whole strided slices are far faster than `reduceat`."""
    image = image.swapaxes(0, axis)
    total = image[::step].copy(order="K")
    for first in range(1, step):
        part = image[first::step]
        function(total[: len(part)], part, out=total[: len(part)])
    return total.swapaxes(0, axis)
