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
from usrecon_cli.base.arrays import Array, Shape, complex_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators import fft

Factors = list[Array]
"""The transfer functions of a filter, (field, row, column), for each strip."""

Update = Callable[[Array, slice], object]
"""Takes a slab of the fields, (field, row, rest), and its rows. It works in place."""

# The points of one field in a slab or a strip.
_PIECE = 36_000

# On fewer points than this a thread, meeting costs more than sharing saves.
_GRAIN = 30_000


class Spectra:
    """The fields between two updates, transformed over every axis but the first."""

    def __init__(self, shape: Shape, dtype: DTypeLike) -> None:
        self.shape = shape
        self._half = (*shape[:-1], shape[-1] // 2 + 1)
        self._stack = np.zeros((len(shape), *self._half), complex_dtype(dtype))
        self._columns = self._stack.reshape(len(shape), shape[0], -1)
        self._trailing = list(range(2, len(shape) + 1))
        points = math.prod(shape)
        self._workers = max(1, min(threads.count(), points // _GRAIN, shape[0]))
        pieces = self._workers * math.ceil(points / _PIECE / self._workers)
        self._slabs = _cut(shape[0], pieces)
        self._strips = _cut(self._columns.shape[2], pieces)
        rows = max(slab.stop - slab.start for slab in self._slabs)
        self._work = np.zeros((self._workers, len(shape), rows, *shape[1:]), dtype)

    def factors(self, transfers: Sequence[Array]) -> Factors:
        """Cut transfer functions on the half spectrum into strips, and scale them for `filter`."""
        stack = np.empty((len(transfers), *self._half), self._stack.dtype)
        for field, transfer in zip(stack, transfers, strict=True):
            np.divide(transfer, math.prod(self.shape), out=field, casting="same_kind")
        stack = stack.reshape(len(transfers), self.shape[0], -1)
        return [stack[:, :, strip].copy() for strip in self._strips]

    def update(self, taken: int, update: Update, given: int) -> None:
        """Pass the first `taken` filtered fields to `update`, and keep the first `given` after."""

        def run(worker: int, index: int) -> None:
            slab = self._slabs[index]
            work, rows = self._work[worker], slab.stop - slab.start
            if taken:
                spectra, fields = self._stack[:taken, slab], work[:taken, :rows]
                fft.irfft(spectra, self.shape[-1], self._trailing, fields, scale=False)
            update(work.reshape(*work.shape[:2], -1), slab)
            if given:
                fft.rfft(work[:given, :rows], self._trailing, self._stack[:given, slab])

        self._spread(run, len(self._slabs))

    def filter(self, factors: Factors, fan_out: bool = False, add_up: bool = False) -> None:
        """Filter a field by each factor: the first field by all if `fan_out`, else each by its own.

        With `add_up`, the first field becomes the sum of the results.
        """

        def run(_: int, index: int) -> None:
            factor = factors[index]
            strip = self._columns[: len(factor), :, self._strips[index]]
            source = strip[:1] if fan_out else strip
            fft.fft(source, [1], source)
            _multiply(self._columns, factor, self._strips[index].start, fan_out, add_up)
            result = strip[:1] if add_up else strip
            fft.ifft(result, [1], result, scale=False)

        self._spread(run, len(self._strips))

    def _spread(self, run: Callable[[int, int], None], pieces: int) -> None:
        workers = self._workers

        def share(worker: int) -> None:
            for index in range(worker * pieces // workers, (worker + 1) * pieces // workers):
                run(worker, index)

        threads.spread(share, workers)


def _cut(size: int, pieces: int) -> list[slice]:
    """About `pieces` runs. Long ones start at multiples of 8, which FFTs take in one vector."""
    unit = 8 if size >= 16 * pieces else 1
    edges = {unit * round(index * size / pieces / unit) for index in range(pieces)} | {size}
    return [slice(start, stop) for start, stop in pairwise(sorted(edges))]


@kernel
def _multiply(columns: Array, factor: Array, start: int, fan_out: bool, add_up: bool) -> None:
    count, rows, width = factor.shape
    for row in range(rows):
        first = columns[0, row, start : start + width]
        if fan_out:
            for field in range(1, count):
                own, by = columns[field, row, start : start + width], factor[field, row]
                for j in range(width):
                    own[j] = first[j] * by[j]
        for field in range(1 if fan_out or add_up else count):
            own, by = columns[field, row, start : start + width], factor[field, row]
            for j in range(width):
                own[j] *= by[j]
        if add_up:
            for field in range(1, count):
                own, by = columns[field, row, start : start + width], factor[field, row]
                for j in range(width):
                    first[j] += own[j] * by[j]
