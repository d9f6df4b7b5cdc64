"""The two passes of a Fourier filter over a stack of fields: by slabs of rows, and by strips."""

from __future__ import annotations

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.fft.butterflies import (
    FORWARD,
    INVERSE,
    START,
    Axis,
    product,
    rows_forward,
    rows_inverse,
    transform,
)
from usrecon_cli.operators.fft.lanes import BLOCK, load, store


@kernel
def slab(
    work: Array,
    spectra: Array,
    count: int,
    start: int,
    stop: int,
    middle: Axis,
    last: Axis,
    line: Array,
    plane: Array,
    inverse: bool,
) -> None:
    """Transform rows `start` to `stop` of `count` fields over every axis but the first.

    `work` is (field, row − start, rest) and `spectra` is (field, column, row, block). In 2-D,
    `middle` has one point. `line` and `plane` are scratch.
    """
    across, size = len(middle.roots), len(last.roots)
    columns, height = spectra.shape[1], spectra.shape[2]
    for field in range(count):
        real, half = work[field], spectra[field]
        if across == 1 and inverse:
            rows_inverse(real, stop - start, half, start, last, line)
        elif across == 1:
            rows_forward(real, stop - start, half, start, last, line)
        for row in range(start, stop if across > 1 else start):
            sheet = real[row - start].reshape(across, size)
            if inverse:
                for column in range(columns):
                    store(plane, column, load(half, column * height + row))
            else:
                rows_forward(sheet, across, plane, START, last, line)
            for at in range(0, columns, across):
                transform(plane, at, middle, inverse)
            if inverse:
                rows_inverse(sheet, across, plane, START, last, line)
            else:
                for column in range(columns):
                    store(half, column * height + row, load(plane, column))


@kernel
def strip(
    spectra: Array, factors: Array, start: int, stop: int, axis: Axis, fan_out: bool, add_up: bool
) -> None:
    """For some columns: transform the first axis, multiply by (column, field, row), and go back."""
    count, size, height = factors.shape[1], factors.shape[2], spectra.shape[2]
    apart = spectra.shape[1] * height
    lines = spectra.reshape(-1, height, BLOCK)  # of the same type as every other array of lines
    for column in range(start, stop):
        first = column * height
        for field in range(1 if fan_out else count):
            transform(lines, first + field * apart, axis, FORWARD)
        for turn in range(count):
            field = count - 1 - turn if fan_out else turn  # the shared source is overwritten last
            own, by = first + field * apart, (column * count + field) * size
            source = first if fan_out else own
            for row in range(size):
                value = product(load(spectra, source + row), load(factors, by + row))
                if add_up and field:
                    store(spectra, first + row, load(spectra, first + row) + value)
                else:
                    store(spectra, own + row, value)
            if not add_up:
                transform(lines, own, axis, INVERSE)
        if add_up:
            transform(lines, first, axis, INVERSE)
