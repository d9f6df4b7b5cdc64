"""The compiled steps of the blur, on rows that have been transformed laterally.

Such *spectra* are arrays of (block of eight lateral frequencies, row, block). A complex frame has
twice the blocks: its positive frequencies, then the conjugates of its negative ones. Both halves
filter alike, so the axial steps need not know which kind they have.
"""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators import fft
from usrecon_cli.operators.fft.butterflies import (
    FORWARD,
    INVERSE,
    START,
    Axis,
    aligned,
    axis_of,
    product,
    rows_forward,
    rows_inverse,
    transform,
)
from usrecon_cli.operators.fft.lanes import BLOCK, WIDTH, conjugate, load, store, times_i
from usrecon_cli.operators.padding import ZERO


class Workbench:
    """One thread's buffers for up to `height` rows of `width` columns, and their lateral FFTs."""

    def __init__(self, height: int, width: int, dtype: np.dtype) -> None:
        self._dtype, self._real = dtype, real_dtype(dtype)
        self._width = fft.fast_size(max(width, WIDTH))
        self._lateral = axis_of(self._width, dtype)
        self._blocks = self._width // 2 // WIDTH + 1
        self._rows = aligned((height, self._width), self._real)
        self.strip = self.spectra(height)
        self.line = aligned((1, max(2 * height, self._width + BLOCK), BLOCK), self._real)

    def spectra(self, height: int) -> Array:
        """Zero spectra. An odd height keeps the blocks from crowding into a few cache sets."""
        parts = 2 if self._dtype.kind == "c" else 1
        return aligned((parts * self._blocks, height | 1, BLOCK), self._real)

    def forward(self, rows: Array, columns: Array, left: int, spectra: Array, top: int) -> None:
        """Pad the rows as `columns` says, and write their spectra from row `top` on."""
        for part, half in self._parts(rows, spectra):
            _pad_columns(part, columns, left, self._rows)
            rows_forward(self._rows, len(rows), half, top, self._lateral, self.line)
        if self._dtype.kind == "c":
            _mix(spectra, top, len(rows), False)

    def inverse(self, columns: Array, left: int, out: Array) -> None:
        """Fill `out` with the rows whose spectra are in `strip`, folding any padding back in."""
        if self._dtype.kind == "c":
            _mix(self.strip, 0, len(out), True)
        for part, half in self._parts(out, self.strip):
            rows_inverse(self._rows, len(out), half, 0, self._lateral, self.line)
            _fold_columns(self._rows, columns, left, part)

    def transfer(self, psf: Array, axial: Axis) -> Array:
        """The transfer function of one kernel, with the scale of every FFT that goes with it."""
        length, (height, width) = len(axial.roots), psf.shape
        scale = (8 if self._dtype.kind == "c" else 4) * length * self._width
        # Shifted to the left by the padding, so that a row of the output starts at column 0.
        placed = np.zeros((height, self._width), self._dtype)
        placed[:, np.arange(1 - width, 1)] = psf / scale
        spectra = self.spectra(length)
        self.forward(placed, np.arange(self._width), 0, spectra, 0)
        for block in range(len(spectra)):
            transform(spectra, block * spectra.shape[1], axial, FORWARD)
        return spectra

    def _parts(self, rows: Array, spectra: Array) -> list[tuple[Array, Array]]:
        if self._dtype.kind == "c":
            return [(rows.real, spectra[: self._blocks]), (rows.imag, spectra[self._blocks :])]
        return [(rows, spectra)]


@kernel
def convolve(
    padded: Array,
    top: int,
    out: Array,
    count: int,
    first: Array,
    last: Array,
    share: Array,
    axis: Axis,
    overlap: int,
    line: Array,
) -> None:
    """`count` rows of the valid axial convolution of `padded` from `top`, blended by `share`."""
    length = len(axis.roots)
    for block in range(len(out)):
        source, by, to = block * padded.shape[1] + top, block * first.shape[1], block * out.shape[1]
        for i in range(length):
            store(line, i, load(padded, source + i))
        transform(line, START, axis, FORWARD)
        if len(share):
            for i in range(length):
                store(line, length + i, product(load(line, i), load(last, by + i)))
            transform(line, length, axis, INVERSE)
        for i in range(length):
            store(line, i, product(load(line, i), load(first, by + i)))
        transform(line, START, axis, INVERSE)
        for i in range(count):
            value = load(line, overlap + i)
            if len(share):
                value = value + (load(line, length + overlap + i) - value) * share[i]
            store(out, to + i, value)


@kernel
def correlate(
    strip: Array,
    count: int,
    out: Array,
    top: int,
    first: Array,
    last: Array,
    share: Array,
    axis: Axis,
    overlap: int,
    line: Array,
) -> None:
    """The adjoint of `convolve`, from `count` rows of `strip` to `out` from row `top` on."""
    length = len(axis.roots)
    for block in range(len(out)):
        source, by, to = block * strip.shape[1], block * first.shape[1], block * out.shape[1] + top
        for at in (0, length):
            line[0, at : at + overlap] = 0
            line[0, at + overlap + count : at + length] = 0
        for i in range(count):
            value = load(strip, source + i)
            if len(share):
                store(line, length + overlap + i, value * share[i])
                value = value - value * share[i]
            store(line, overlap + i, value)
        transform(line, START, axis, FORWARD)
        if len(share):
            transform(line, length, axis, FORWARD)
        for i in range(length):
            value = product(load(line, i), conjugate(load(first, by + i)))
            if len(share):
                value = value + product(load(line, length + i), conjugate(load(last, by + i)))
            store(out, to + i, value)
        transform(out, to, axis, INVERSE)


@kernel
def copy_rows(spectra: Array, sources: Array, targets: Array) -> None:
    """Repeat some rows in others."""
    for at in range(0, len(spectra) * spectra.shape[1], spectra.shape[1]):
        for i in range(len(sources)):
            store(spectra, at + targets[i], load(spectra, at + sources[i]))


@kernel
def add_rows(spectra: Array, slots: Array, first_slot: Array, out: Array) -> None:
    """Row i of `out` is the sum of the rows `slots[first_slot[i] : first_slot[i + 1]]`."""
    for block in range(len(out)):
        at = block * spectra.shape[1]
        for i in range(len(first_slot) - 1):
            total = load(spectra, at + slots[first_slot[i]])
            for slot in range(first_slot[i] + 1, first_slot[i + 1]):
                total = total + load(spectra, at + slots[slot])
            store(out, block * out.shape[1] + i, total)


@kernel
def _mix(spectra: Array, top: int, count: int, inverse: bool) -> None:
    """From the half spectra R and I of the two parts to R ± iI; or back, doubled."""
    height = spectra.shape[1]
    half = len(spectra) // 2 * height
    for at in range(top, half, height):
        for i in range(at, at + count):
            a, b = load(spectra, i), load(spectra, half + i)
            store(spectra, i, a + b if inverse else a + times_i(b))
            store(spectra, half + i, times_i(b - a) if inverse else a - times_i(b))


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
