"""The axially variant blur, with its padding.

Every row is transformed laterally once. Then each strip of rows, which lies between two prototypes
and fits the cache, takes one axial FFT, and one product and inverse axial FFT a prototype. The two
results are blended before a single inverse lateral FFT. The adjoint runs the same steps backwards.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, real_dtype
from usrecon_cli.operators import fft, strips
from usrecon_cli.operators.fft.butterflies import Axis, axis_of
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.padding import ZERO, margins, sources
from usrecon_cli.operators.strips import Workbench

# A frame with fewer pixels than this a thread is quicker on fewer threads.
_GRAIN = 60_000
# Rows that go through a lateral FFT together.
_ROWS = 128


@dataclass(frozen=True)
class _Strip:
    """Output rows that one prototype blurs, or a blend of two."""

    rows: slice
    axis: Axis
    """The tables of its axial FFT."""
    transfers: tuple[Array, Array]
    """Of the first and the last prototype."""
    share: Array
    """The weight of the last prototype in each row; empty if there is only one."""
    offset: int
    """Where the strip's rows begin in the adjoint's buffer of overlapping strips."""


class AxialBlur(Operator):
    """H P: pad by the kernel's radii, then convolve each output row with its own kernel.

    The kernel of a row is linear between the neighbouring prototypes, and constant beyond the
    first and the last. `kernels` is (prototype, row, column), with origins at `size // 2`, and
    `rows` increases. The adjoint folds the border back in.

    `shape` is the output's. With `padding=None` this is H alone, and its input comes padded.
    """

    def __init__(
        self,
        kernels: Array,
        rows: Array,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        padding: str | None = "symmetric",
    ) -> None:
        row_sources, self._top = _padded_axis(shape[0], kernels.shape[1], padding)
        self._columns, self._left = _padded_axis(shape[1], kernels.shape[2], padding)
        super().__init__(shape if padding else (len(row_sources), len(self._columns)), shape, dtype)
        self._overlap = kernels.shape[1] - 1
        self._unpadded = np.arange(shape[1])
        height = self.in_shape[0]
        self._blocks = [slice(i, min(i + _ROWS, height)) for i in range(0, height, _ROWS)]

        cuts = _cuts(np.asarray(rows), shape, self._overlap)
        longest = fft.fast_size(max(cut.stop - cut.start for cut in cuts) + self._overlap)
        self._new_bench = partial(Workbench, max(longest, _ROWS), len(self._columns), self.dtype)
        self._benches = [bench := self._new_bench()]
        self._strips = self._prepare(cuts, kernels, rows)
        self._link_rows(row_sources)
        # The rows beyond the padded frame only fill up the last FFT; they stay zero.
        self._padded = bench.spectra(len(row_sources) + longest)
        self._overlaps = bench.spectra(sum(len(strip.axis.roots) for strip in self._strips))

    def _prepare(self, cuts: list[slice], kernels: Array, rows: Array) -> list[_Strip]:
        axis = cache(partial(axis_of, dtype=self.dtype))

        @cache
        def transfer(prototype: int, length: int) -> Array:
            return self._benches[0].transfer(kernels[prototype], axis(length))

        place = np.interp(np.arange(self.out_shape[0]), rows, np.arange(len(rows)))
        prepared, offset = [], 0
        for cut in cuts:
            low, high = int(place[cut.start]), int(np.ceil(place[cut.stop - 1]))
            length = fft.fast_size(cut.stop - cut.start + self._overlap)
            transfers = transfer(low, length), transfer(high, length)
            share = np.array(place[cut] - low if high > low else [], real_dtype(self.dtype))
            prepared.append(_Strip(cut, axis(length), transfers, share, offset))
            offset += length
        return prepared

    def _link_rows(self, row_sources: Array) -> None:
        """List the border rows that repeat a frame row, and the strip rows that add to each."""
        border = np.flatnonzero(row_sources != ZERO)
        border = border[(border < self._top) | (border >= self._top + self.in_shape[0])]
        self._border, self._border_sources = border, row_sources[border] + self._top
        reached = [row_sources[s.rows.start : s.rows.stop + self._overlap] for s in self._strips]
        slots = [s.offset + np.arange(len(r)) for s, r in zip(self._strips, reached, strict=True)]
        targets = np.concatenate(reached)
        order = np.argsort(targets, kind="stable")
        self._slots = np.concatenate(slots)[order]
        self._first_slot = np.searchsorted(targets[order], np.arange(self.in_shape[0] + 1))

    def _forward(self, x: Array, out: Array) -> None:
        def transform(rows: slice, bench: Workbench) -> None:
            bench.forward(x[rows], self._columns, self._left, self._padded, self._top + rows.start)

        def blur(strip: _Strip, bench: Workbench) -> None:
            count = strip.rows.stop - strip.rows.start
            filters = (*strip.transfers, strip.share, strip.axis, self._overlap, bench.line)
            strips.convolve(self._padded, strip.rows.start, bench.strip, count, *filters)
            bench.inverse(self._unpadded, 0, out[strip.rows])

        self._each(transform, self._blocks)
        strips.copy_rows(self._padded, self._border_sources, self._border)
        self._each(blur, self._strips)

    def _adjoint(self, y: Array, out: Array) -> None:
        def correlate(strip: _Strip, bench: Workbench) -> None:
            count = strip.rows.stop - strip.rows.start
            filters = (*strip.transfers, strip.share, strip.axis, self._overlap, bench.line)
            bench.forward(y[strip.rows], self._unpadded, 0, bench.strip, 0)
            strips.correlate(bench.strip, count, self._overlaps, strip.offset, *filters)

        def fold(rows: slice, bench: Workbench) -> None:
            first_slot = self._first_slot[rows.start : rows.stop + 1]
            strips.add_rows(self._overlaps, self._slots, first_slot, bench.strip)
            bench.inverse(self._columns, self._left, out[rows])

        self._each(correlate, self._strips)
        self._each(fold, self._blocks)

    def _each(self, work: Callable[[Any, Workbench], None], items: Sequence) -> None:
        """Work through the items, each thread taking the next one to a bench of its own."""
        pixels = self.in_shape[0] * self.in_shape[1]
        workers = max(1, min(threads.count(), len(items), pixels // _GRAIN))
        while len(self._benches) < workers:
            self._benches.append(self._new_bench())
        queue = iter(items)

        def drain(worker: int) -> None:
            for item in queue:
                work(item, self._benches[worker])

        threads.spread(drain, workers)


def _cuts(rows: Array, shape: tuple[int, ...], overlap: int) -> list[slice]:
    """Strips that each lie between two prototypes, and are short enough for the cache."""
    height = shape[0]
    edges = [int(row) for row in rows if 0 < row < height] if len(rows) > 1 else []
    # The constant zones at both ends join their neighbours when they are short.
    if edges and edges[0] == rows[0] and edges[0] < overlap:
        edges = edges[1:]
    if edges and edges[-1] == rows[-1] and height - edges[-1] < overlap:
        edges = edges[:-1]
    cuts = []
    for first, last in pairwise([0, *edges, height]):
        pieces = -(-(last - first) // max(256, 5 * overlap))
        if not edges and height * shape[1] > 2 * _GRAIN:
            pieces += pieces % 2  # an even number keeps two threads equally busy
        ends = np.linspace(first, last, pieces + 1).astype(int).tolist()
        cuts += [slice(start, stop) for start, stop in pairwise(ends) if start < stop]
    return cuts


def _padded_axis(size: int, kernel_size: int, padding: str | None) -> tuple[Array, int]:
    """The input index behind each padded position, and the position of input index 0."""
    if padding is None:
        return np.arange(size + kernel_size - 1), 0
    before, after = margins(kernel_size)
    return sources(size, before, after, padding), before
