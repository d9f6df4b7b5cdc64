"""The axially variant blur, with its padding.

Every row is transformed laterally once. Then each strip of rows, which lies between two prototypes
and fits the cache, takes one axial FFT, and one product and inverse axial FFT a prototype. The two
results are blended before a single inverse lateral FFT. The adjoint runs the same steps backwards.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, complex_dtype, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators import fft
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.padding import ZERO, margins, sources

# A frame with fewer pixels than this a thread is quicker on fewer threads.
_GRAIN = 25_000
# Rows that go through a lateral FFT together.
_BLOCK = 128


@dataclass(frozen=True)
class _Strip:
    """Output rows that one prototype blurs, or a blend of two."""

    start: int
    stop: int
    transfers: tuple[Array, ...]
    """Of the one or two prototypes, at this strip's FFT length, with the inverse FFTs' scale."""
    share: Array
    """The weight of the last prototype in each row."""
    offset: int
    """Where the strip's rows begin in the adjoint's overlap buffer."""

    @property
    def length(self) -> int:
        return len(self.transfers[0])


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
        self._lateral = fft.Fourier((1, fft.fast_size(len(self._columns))), dtype, axes=[1])
        self._strips = self._cut(kernels, np.asarray(rows))
        self._link_rows(row_sources)

        bins, spectral = self._lateral.spectrum_shape[1], complex_dtype(dtype)
        longest = max(strip.length for strip in self._strips)
        # The rows beyond the padded frame only fill up the last FFT; they stay zero.
        self._padded = np.zeros((len(row_sources) + longest, bins), spectral)
        self._overlaps = np.empty((sum(strip.length for strip in self._strips), bins), spectral)
        self._most_rows = max(longest, _BLOCK)
        self._scratch: list[tuple[Array, Array, Array]] = []

    def _cut(self, kernels: Array, rows: Array) -> list[_Strip]:
        height, width = self.out_shape[0], self._lateral.shape[1]
        # Shifted to the left by the padding, so that a row of the output starts at column 0.
        columns = (np.arange(kernels.shape[2]) - kernels.shape[2] + 1) % width

        @cache
        def transfer(prototype: int, length: int) -> Array:
            placed = np.zeros((length, width), self.dtype)
            placed[: kernels.shape[1], columns] = kernels[prototype] / (length * width)
            return fft.Fourier(placed.shape, self.dtype).forward(placed)

        # The constant zones at both ends join their neighbours when they are short.
        edges = [int(row) for row in rows if 0 < row < height] if len(rows) > 1 else []
        if edges and edges[0] == rows[0] and edges[0] < self._overlap:
            edges = edges[1:]
        if edges and edges[-1] == rows[-1] and height - edges[-1] < self._overlap:
            edges = edges[:-1]
        place = np.interp(np.arange(height), rows, np.arange(len(rows)))
        strips, offset = [], 0
        for first, last in pairwise([0, *edges, height]):
            pieces = -(-(last - first) // max(256, 5 * self._overlap))
            if not edges and height * width > 2 * _GRAIN:
                pieces += pieces % 2  # an even number keeps two threads equally busy
            for start, stop in pairwise(np.linspace(first, last, pieces + 1).astype(int).tolist()):
                if start == stop:
                    continue
                low, high = int(place[start]), int(np.ceil(place[stop - 1]))
                length = fft.fast_size(stop - start + self._overlap)
                transfers = tuple(transfer(p, length) for p in range(low, high + 1))
                share = (place[start:stop] - low).astype(real_dtype(self.dtype))
                strips.append(_Strip(start, stop, transfers, share, offset))
                offset += length
        return strips

    def _link_rows(self, row_sources: Array) -> None:
        """List the border rows that repeat a frame row, and the strip rows that add to each."""
        border = np.flatnonzero(row_sources != ZERO)
        border = border[(border < self._top) | (border >= self._top + self.in_shape[0])]
        self._border, self._border_sources = border, row_sources[border] + self._top
        reached = [row_sources[s.start : s.stop + self._overlap] for s in self._strips]
        slots = [s.offset + np.arange(len(r)) for s, r in zip(self._strips, reached, strict=True)]
        targets = np.concatenate(reached)
        order = np.argsort(targets, kind="stable")
        self._slots = np.concatenate(slots)[order]
        self._first_slot = np.searchsorted(targets[order], np.arange(self.in_shape[0] + 1))

    def _forward(self, x: Array, out: Array) -> None:
        self._each(partial(self._transform_rows, x), self._blocks())
        self._padded[self._border] = self._padded[self._border_sources]
        self._each(partial(self._blur_strip, out), self._strips)

    def _adjoint(self, y: Array, out: Array) -> None:
        self._each(partial(self._correlate_strip, y), self._strips)
        self._each(partial(self._fold_rows, out), self._blocks())

    def _blocks(self) -> list[slice]:
        height = self.in_shape[0]
        count = 2 * -(-height // (2 * _BLOCK))
        return [slice(i * height // count, (i + 1) * height // count) for i in range(count)]

    def _each(self, work: partial[None], items: list) -> None:
        """`work(item, *buffers)` for all items, each thread with buffers of its own."""
        pixels = self.in_shape[0] * self.in_shape[1]
        workers = max(1, min(threads.count(), len(items), pixels // _GRAIN))
        while len(self._scratch) < workers:
            spectra = np.empty((2, self._most_rows, self._padded.shape[1]), self._padded.dtype)
            lines = np.empty((self._most_rows, self._lateral.shape[1]), self.dtype)
            self._scratch.append((lines, spectra[0], spectra[1]))
        queue = iter(items)

        def drain(worker: int) -> None:
            for item in queue:
                work(item, *self._scratch[worker])

        threads.spread(drain, workers)

    def _transform_rows(self, x: Array, rows: slice, lines: Array, *_: Array) -> None:
        lines = lines[: rows.stop - rows.start]
        if len(lines):
            _pad_columns(x[rows], self._columns, self._left, lines)
            self._lateral.forward(lines, self._padded[self._top :][rows])

    def _blur_strip(self, out: Array, strip: _Strip, lines: Array, one: Array, two: Array) -> None:
        one, two, lines = one[: strip.length], two[: strip.length], lines[: len(strip.share)]
        valid = slice(self._overlap, self._overlap + len(lines))
        fft.fft(self._padded[strip.start : strip.start + strip.length], [0], one)
        if len(strip.transfers) == 2:
            np.multiply(one, strip.transfers[1], out=two)
            fft.ifft(two, [0], two, scale=False)
        np.multiply(one, strip.transfers[0], out=one)
        fft.ifft(one, [0], one, scale=False)
        if len(strip.transfers) == 2:
            _blend(_pairs(one[valid]), _pairs(two[valid]), strip.share)
        self._lateral.inverse(one[valid], lines, scale=False)
        out[strip.start : strip.stop] = lines[:, : out.shape[1]]

    def _correlate_strip(
        self, y: Array, strip: _Strip, lines: Array, one: Array, two: Array
    ) -> None:
        one, two, lines = one[: strip.length], two[: strip.length], lines[: len(strip.share)]
        valid = slice(self._overlap, self._overlap + len(lines))
        result = self._overlaps[strip.offset : strip.offset + strip.length]
        lines[:, : y.shape[1]] = y[strip.start : strip.stop]
        lines[:, y.shape[1] :] = 0
        self._lateral.forward(lines, one[valid])
        parts = (one, two)[: len(strip.transfers)]
        if len(parts) == 2:
            _unblend(_pairs(one[valid]), _pairs(two[valid]), strip.share)
        for part in parts:
            part[: valid.start] = part[valid.stop :] = 0
            fft.fft(part, [0], part)
        if len(parts) == 2:
            _correlate_two(one.ravel(), two.ravel(), *(t.ravel() for t in strip.transfers))
        else:
            _correlate_one(one.ravel(), strip.transfers[0].ravel())
        fft.ifft(one, [0], result, scale=False)

    def _fold_rows(self, out: Array, rows: slice, lines: Array, total: Array, _: Array) -> None:
        lines, total = lines[: rows.stop - rows.start], total[: rows.stop - rows.start]
        if len(lines):
            first_slot = self._first_slot[rows.start : rows.stop + 1]
            _add_rows(_pairs(self._overlaps), self._slots, first_slot, _pairs(total))
            self._lateral.inverse(total, lines, scale=False)
            _fold_columns(lines, self._columns, self._left, out[rows])


def _padded_axis(size: int, kernel_size: int, padding: str | None) -> tuple[Array, int]:
    """The input index behind each padded position, and the position of input index 0."""
    if padding is None:
        return np.arange(size + kernel_size - 1), 0
    before, after = margins(kernel_size)
    return sources(size, before, after, padding), before


def _pairs(spectrum: Array) -> Array:
    """Complex rows as rows of reals, on which loops vectorise best."""
    return spectrum.view(spectrum.real.dtype)


@kernel
def _pad_columns(x: Array, columns: Array, left: int, out: Array) -> None:
    width = x.shape[1]
    for i in range(len(x)):
        row, line = x[i], out[i]
        inner = line[left:]
        for j in range(width):
            inner[j] = row[j]
        for start, stop in ((0, left), (left + width, len(columns))):
            for j in range(start, stop):
                line[j] = 0 if columns[j] == ZERO else row[columns[j]]
        for j in range(len(columns), len(line)):
            line[j] = 0


@kernel
def _fold_columns(lines: Array, columns: Array, left: int, out: Array) -> None:
    width = out.shape[1]
    for i in range(len(out)):
        row, line = out[i], lines[i]
        inner = line[left:]
        for j in range(width):
            row[j] = inner[j]
        for start, stop in ((0, left), (left + width, len(columns))):
            for j in range(start, stop):
                if columns[j] != ZERO:
                    row[columns[j]] += line[j]


@kernel
def _blend(one: Array, two: Array, share: Array) -> None:
    for i in range(len(one)):
        a, b, weight = one[i], two[i], share[i]
        for j in range(len(a)):
            a[j] += weight * (b[j] - a[j])


@kernel
def _unblend(one: Array, two: Array, share: Array) -> None:
    for i in range(len(one)):
        a, b, weight = one[i], two[i], share[i]
        for j in range(len(a)):
            b[j] = weight * a[j]
            a[j] -= b[j]


@kernel
def _correlate_one(one: Array, transfer: Array) -> None:
    for i in range(len(one)):
        one[i] *= transfer[i].conjugate()


@kernel
def _correlate_two(one: Array, two: Array, first: Array, second: Array) -> None:
    for i in range(len(one)):
        one[i] = one[i] * first[i].conjugate() + two[i] * second[i].conjugate()


@kernel
def _add_rows(rows: Array, slots: Array, first_slot: Array, out: Array) -> None:
    for i in range(len(out)):
        total, row = out[i], rows[slots[first_slot[i]]]
        for j in range(len(total)):
            total[j] = row[j]
        for slot in range(first_slot[i] + 1, first_slot[i + 1]):
            row = rows[slots[slot]]
            for j in range(len(total)):
                total[j] += row[j]
