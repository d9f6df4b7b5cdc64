"""Fourier filters on a stack of fields, in pieces that fit the cache and suit threads.

A time step alternates pointwise updates with filters. A filter's transforms over the trailing axes
need only a slab of rows, so they run together with the update before or after, while the slab is in
the cache. Its transform over the first axis, the product and the inverse need only a strip of
columns. Threads therefore meet twice a filter, however many fields it has.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.operators.fft.butterflies import aligned, axis_of
from usrecon_cli.operators.fft.lanes import BLOCK, WIDTH
from usrecon_cli.operators.waves import passes

Update = Callable[[Array, slice], object]
"""Takes a slab of the fields, (field, row, rest), and its rows. It works in place."""

# The points of one field in a slab.
_SLAB = 72_000

# On fewer points than this a thread, meeting costs more than sharing saves.
_GRAIN = 50_000


class Spectra:
    """The fields between two updates, transformed over every axis but the first.

    The last axis must have at least `lanes.WIDTH` points.
    """

    def __init__(self, shape: Shape, dtype: DTypeLike) -> None:
        self._shape, self._dtype = shape, dtype
        rows, rest, across = shape[0], math.prod(shape[1:]), math.prod(shape[1:-1])
        self._axes = [axis_of(size, dtype) for size in (rows, across, shape[-1])]
        self._blocks = shape[-1] // 2 // WIDTH + 1
        # An odd number of rows keeps the columns from crowding into a few sets of the cache.
        self._stack = aligned((len(shape), self._blocks * across, rows | 1, BLOCK), dtype)

        # Slabs start where a transform's group of rows does, so threads leave rounding alone.
        unit = BLOCK if across == 1 else 1
        workers = max(1, min(threads.count(), rows * rest // _GRAIN, rows // unit))
        pieces = workers * math.ceil(rows * rest / _SLAB / workers)
        edges = [min(rows, unit * math.ceil(i * rows / pieces / unit)) for i in range(pieces + 1)]
        self._slabs = [slice(a, b) for a, b in pairwise(edges) if a < b]
        tallest = max(slab.stop - slab.start for slab in self._slabs)
        self._scratch = [
            (
                aligned((len(shape), tallest, rest), dtype),
                aligned((1, shape[-1] + BLOCK, BLOCK), dtype),
                aligned((self._blocks, across, BLOCK), dtype),
            )
            for _ in range(workers)
        ]

    def factors(self, transfers: Sequence[Array]) -> Array:
        """Transfer functions on the usual half spectrum, scaled and laid out for `filter`."""
        rows, across, size = (len(axis.place) for axis in self._axes)
        factors = aligned((self._blocks, across, len(transfers), rows, 2, WIDTH), self._dtype)
        ordered = np.zeros((rows, across, self._blocks * WIDTH), np.result_type(self._dtype, 1j))
        places = np.ix_(self._axes[0].place, self._axes[1].place, np.arange(size // 2 + 1))
        for field, transfer in enumerate(transfers):
            ordered[places] = transfer.reshape(rows, across, -1) / (2 * math.prod(self._shape))
            blocks = ordered.reshape(rows, across, -1, WIDTH).transpose(2, 1, 0, 3)
            factors[:, :, field, :, 0], factors[:, :, field, :, 1] = blocks.real, blocks.imag
        return factors.reshape(-1, len(transfers), rows, BLOCK)

    def update(self, taken: int, update: Update, given: int) -> None:
        """Pass the first `taken` filtered fields to `update`, and keep the first `given` after."""
        slabs, workers = self._slabs, len(self._scratch)
        stack, middle, last = self._stack, self._axes[1], self._axes[2]

        def share(worker: int) -> None:
            work, line, plane = self._scratch[worker]
            for rows in slabs[
                worker * len(slabs) // workers : (worker + 1) * len(slabs) // workers
            ]:
                start, stop = rows.start, rows.stop
                passes.slab(work, stack, taken, start, stop, middle, last, line, plane, True)
                update(work, rows)
                passes.slab(work, stack, given, start, stop, middle, last, line, plane, False)

        threads.spread(share, workers)

    def filter(self, factors: Array, fan_out: bool = False, add_up: bool = False) -> None:
        """Filter a field by each factor: the first field by all if `fan_out`, else each by its own.

        With `add_up`, the first field becomes the sum of the results.
        """
        workers = len(self._scratch)

        def share(worker: int) -> None:
            start, stop = (len(factors) * edge // workers for edge in (worker, worker + 1))
            passes.strip(self._stack, factors, start, stop, self._axes[0], fan_out, add_up)

        threads.spread(share, workers)
