"""The speckle prior: a Gaussian TRF whose variance follows the image.

Given an image, `SpecklePrior.variance` says how much the TRF may vary at each pixel, relative to
the noise. A ridge solve weighted by its inverse gives the next image. The variance has three parts:

- The local power over the typical power at that depth. Dark regions get a heavier ridge, so the
  deconvolution does not fill them with noise and clutter.
- A compact core at each reflector that stands far above the speckle round it, which narrows it.
- A heavier ridge round such a reflector, since its echo times any error in the PSF would ring.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from usrecon_cli.base.arrays import Array

# Smoothing lengths, as standard deviations in speckle cells.
_LOCAL, _SURROUNDINGS, _HALO, _CORE = 0.75, 1.5, 0.8, 0.12
# A reflector begins at this many times the power round it; Rayleigh speckle gets there once in
# 160,000 cells. It counts in full at three times as much.
_REFLECTOR = 12.0


@dataclass(frozen=True)
class SpecklePrior:
    """How the variance follows from an image."""

    ridge: Array
    """The ridge weight of typical speckle, for each row."""
    cell: tuple[float, float]
    """The −6 dB widths of the speckle's autocorrelation, in pixels."""
    exact: bool = False
    """Whether the PSF is known. If not, the variance follows the power only in part, which keeps
    the stretching of contrast small and asks no more of the PSF in bright regions."""
    adaptive: float = 1.0
    """The share of `ridge` that follows the power. Smoothing beyond what the noise calls for is
    the same everywhere, or it would stretch contrast the more."""

    def variance(
        self, power: Array, filled: Array | None = None, first: Array | None = None
    ) -> Array:
        """One over the ridge weight at each pixel, from an image's squared envelope.

        `filled` is false in blank margins, which must not count as dark tissue. `first` is the
        squared envelope of the input: what is dark there stays dark, whatever rings into it.
        """
        grid = _Grid(power.shape, self.cell)
        power = (power / power.max()).astype(np.float32)
        coarse = grid.mean(power)
        typical = grid.typical(grid.level(coarse), filled)
        # The geometric mean passes over a reflector, and so says where to cap a plain mean.
        surroundings = np.exp(grid.smooth(grid.mean(np.log(power + 1e-12)), _SURROUNDINGS))
        surroundings = grid.smooth(np.minimum(coarse, 8 * surroundings), _SURROUNDINGS)
        # Taken from the brighter side, or any speckle at a bright region's rim would stand out.
        surroundings = np.maximum(grid.greatest(surroundings), typical)

        fine = ndimage.gaussian_filter(power, _CORE * np.array(self.cell), truncate=3)
        excess = fine / grid.spread(_REFLECTOR * surroundings)
        reflector = fine * (np.log(np.clip(excess, 1, 3)) / np.float32(np.log(3)))

        local = grid.level(np.minimum(coarse, _REFLECTOR * surroundings)) / typical
        if first is not None:
            before = grid.level(grid.mean((first / first.max()).astype(np.float32)))
            local = np.minimum(local, 1.5 * before / grid.typical(before, filled))
        # The lower limits bound how much darker a dark region gets.
        if self.exact:
            # A light ridge lets noise fill a dark region, so its power overstates its variance.
            local = np.clip(local * np.sqrt(np.minimum(1, 4 * local)), 3e-3, 100)
        else:
            local = np.clip(local, 0.03, 2.5) ** 0.7
        ridge = grid.mean(self.ridge[:, None].astype(np.float32))
        echo = grid.smooth(grid.mean(reflector), _HALO) / typical
        halo = np.minimum(0.4, (3 if self.exact else 40) * ridge) * echo / (echo + 10)
        even = (1 - self.adaptive) * ridge
        variance = grid.spread(1 / ((ridge - even) / local + even + halo))

        if reflector.any():
            peaks = grid.peaks(fine) + 1e-12
            strength = np.minimum(peaks / typical, 300 if self.exact else 3 * np.maximum(local, 1))
            peak = grid.spread(peaks)
            shape = reflector / peak * np.sqrt(np.minimum(fine / peak, 1))
            variance += shape * grid.spread(strength / ridge)
        return variance


class _Grid:
    """Bins of about half a speckle cell, on which the slowly changing maps are cheap."""

    def __init__(self, shape: tuple[int, ...], cell: tuple[float, float]) -> None:
        self.shape = shape
        self.step = [max(1, int(width / 2)) for width in cell]
        self.cell = np.array(cell) / self.step

    def mean(self, image: Array) -> Array:
        for axis, step in enumerate(self.step):
            starts = np.arange(0, image.shape[axis], step)
            counts = np.diff(starts, append=image.shape[axis]).astype(np.float32)
            image = np.add.reduceat(image, starts, axis) / np.expand_dims(counts, 1 - axis)
        return image

    def peaks(self, image: Array) -> Array:
        """The greatest value within about one cell of each bin."""
        for axis, step in enumerate(self.step):
            image = np.maximum.reduceat(image, np.arange(0, image.shape[axis], step), axis)
        return self.greatest(image)

    def greatest(self, coarse: Array) -> Array:
        return ndimage.maximum_filter(coarse, 2 * np.round(self.cell).astype(int) + 1)

    def smooth(self, coarse: Array, cells: float) -> Array:
        return ndimage.gaussian_filter(coarse, cells * self.cell)

    def level(self, coarse: Array) -> Array:
        """The local power. Averaging amplitudes keeps bright tissue out of a cyst beside it."""
        return self.smooth(np.sqrt(coarse), _LOCAL) ** 2 * 1.15

    def typical(self, coarse: Array, filled: Array | None) -> Array:
        """The median power at each depth, as a column.

        A running median down the frame follows attenuation, gain and the step between two thick
        layers, but passes over a vessel or a wall that lies right across.
        """
        inside = np.ones(coarse.shape, bool) if filled is None else self.mean(filled * 1.0) > 0.5
        counts = inside.sum(axis=1)
        ordered = np.sort(np.where(inside, coarse, np.inf), axis=1)
        medians = np.where(counts > 0, ordered[np.arange(len(coarse)), counts // 2], 0)
        rows, floor = np.flatnonzero(medians), 1e-9 * coarse.max()
        if not rows.size:
            return np.full((len(coarse), 1), floor)
        reach = int(max(12 * self.cell[0], len(coarse) / 8))
        levels = ndimage.median_filter(medians[rows], 2 * reach + 1, mode="nearest")
        levels = np.interp(np.arange(len(coarse)), rows, levels).astype(coarse.dtype)
        return np.maximum(levels, floor)[:, None]

    def spread(self, coarse: Array) -> Array:
        """Back on the pixels, by linear interpolation between the bins' centres."""
        for axis in (1, 0):
            last, step = coarse.shape[axis] - 1, self.step[axis]
            place = np.clip((np.arange(self.shape[axis]) - (step - 1) / 2) / step, 0, last)
            low = place.astype(int)
            share = np.expand_dims((place - low).astype(np.float32), 1 - axis)
            coarse = coarse.take(low, axis) * (1 - share) + (
                coarse.take(np.minimum(low + 1, last), axis) * share
            )
        return coarse
