"""Whether the speckle shows a PSF that varies across the frame.

A probe's PSF at one edge is the mirror image of that at the other, and anatomy has no such
symmetry. So each side of the frame is held out in turn, and predicted from the other one.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
from scipy import ndimage

from usrecon_cli.base.arrays import Array
from usrecon_cli.methods.psf.magnitude import magnitude
from usrecon_cli.methods.spectra import Blocks, Spectra

_log = logging.getLogger(__name__)

_COUNTS = (3, 5)
# A prototype needs this many blocks from each side of the frame.
_LEAST_BLOCKS = 3
# The gain in held-out log-likelihood, for each frequency in the band, that is worth a slower blur;
# and the further gain that is worth more columns.
_WORTH, _WORTH_MORE = 0.1, 0.03
# Power below this share of the peak hardly changes a restoration.
_FLOOR = 0.01


def across(spectra: Spectra, sizes: Array, width: int, most: float) -> tuple[Array, Array | None]:
    """The magnitudes (zone, column, ...) and their columns; or `sizes`, if those fit as well."""
    best, needed = 1, _WORTH
    for count in (count for count in _COUNTS if count <= most):
        gain = np.median([_held_out_gain(blocks, count, width) for blocks in spectra.members])
        if gain > needed:
            best, needed = count, float(gain) + _WORTH_MORE
    if best == 1:
        return sizes, None
    _log.info("the speckle at the frame's two sides bears out %d columns of prototypes", best)
    grid, places = [], []
    for blocks, whole in zip(spectra.members, sizes[:, 0], strict=True):
        offsets, bands = _lateral_bands(blocks, best, width)
        powers = np.where(offsets[:, None, None] < 0, _mirrored(blocks.powers), blocks.powers)
        folded = replace(blocks, columns=np.abs(offsets), powers=powers)
        groups = [folded[np.abs(bands) == band] for band in range(best // 2 + 1)]
        line = [magnitude(g.mean()) if len(g) >= _LEAST_BLOCKS else whole for g in groups]
        line[0] = np.sqrt((line[0] ** 2 + _mirrored(line[0]) ** 2) / 2)
        grid.append([*map(_mirrored, line[:0:-1]), *line])
        places.append([g.columns.mean() if len(g) else np.nan for g in groups[1:]])
    right = np.nanmean(places, axis=0)
    return np.array(grid), np.round((width - 1) / 2 + np.r_[-right[::-1], 0, right])


def _lateral_bands(blocks: Blocks, count: int, width: int) -> tuple[Array, Array]:
    """How far each block is from the middle of the frame: in pixels, and in columns of `count`."""
    offsets = blocks.columns - (width - 1) / 2
    return offsets, np.round(offsets * count / width).astype(int)


def _mirrored(spectra: Array) -> Array:
    return np.roll(spectra[..., ::-1], 1, axis=-1)


def _held_out_gain(blocks: Blocks, count: int, width: int) -> float:
    """Of `count` columns over one, in one zone. It is zero if the blocks are too few to tell."""
    (offsets, bands), gains = _lateral_bands(blocks, count, width), []
    for band in (band for band in range(-(count // 2), count // 2 + 1) if band):
        held, opposite = blocks.powers[bands == band], blocks.powers[bands == -band]
        if min(len(held), len(opposite)) < _LEAST_BLOCKS:
            return 0.0
        half = blocks.powers[offsets * band <= 0].mean(axis=0)
        shared = (half + _mirrored(half)) / 2
        gains.append(_gain(held.mean(axis=0), _mirrored(opposite.mean(axis=0)), shared))
    return float(np.mean(gains))


def _gain(power: Array, own: Array, shared: Array) -> float:
    """How much better `own` predicts `power` than `shared` does, by Whittle's likelihood."""
    own, shared = (ndimage.gaussian_filter(p, 1, mode="wrap") for p in (own, shared))
    floor = _FLOOR * shared.max()
    old, new = (np.sum(np.log(p + floor) + (power + floor) / (p + floor)) for p in (shared, own))
    return float((old - new) / np.count_nonzero(shared > floor))
