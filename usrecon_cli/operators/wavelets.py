"""The periodised 2-D wavelet transform, compiled, on PyWavelets' filters.

Coefficients are laid out as the image is, the coarsest at the top left. Where a level meets an odd
side, the last row or column passes through as it is, so the transform is square, and orthonormal
if its wavelet is, at any size.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable
from functools import partial

import numpy as np
import pywt
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, Shape, real_dtype
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.vectors import GRAIN


def filter_banks(name: str) -> tuple[Array, Array]:
    """The (low, high) filters that analysis correlates with, and those that synthesis adds up."""
    # The discrete Meyer filters only approximate a basis.
    known = [other for other in pywt.wavelist(kind="discrete") if other != "dmey"]
    if name not in known:
        near = difflib.get_close_matches(name, known, 1)
        raise InputError(
            f"the wavelet {name!r} is unknown",
            (f"did you mean {near[0]}? " if near else "")
            + "use haar, dbN, symN, coifN or, with solver: icd, biorN.M or rbioN.M",
        )
    wavelet = pywt.Wavelet(name)
    analysis = np.array([wavelet.dec_lo[::-1], wavelet.dec_hi[::-1]])
    return analysis, np.array([wavelet.rec_lo, wavelet.rec_hi])


def is_orthonormal(name: str) -> bool:
    """Whether the wavelet's inverse is its adjoint."""
    return np.allclose(*filter_banks(name), rtol=0, atol=1e-9)


class Wavelets(Operator):
    """Ψ, from coefficients to an image. Levels that the image is too small for are left out."""

    def __init__(self, name: str, levels: int, shape: Shape, dtype: DTypeLike) -> None:
        super().__init__(shape, shape, dtype)
        real = real_dtype(dtype)
        self.orthonormal = is_orthonormal(name)
        self._analysis, self._synthesis = (bank.astype(real) for bank in filter_banks(name))
        levels = min(levels, min(shape).bit_length() - 1)
        self._blocks = [(shape[0] >> level & ~1, shape[1] >> level & ~1) for level in range(levels)]
        self._work = np.empty(shape, real)
        self._planes = np.empty((2, *shape) if self.dtype.kind == "c" else 0, real)

    def inverse(self, image: Array, out: Array | None = None) -> Array:
        """Ψ⁻¹ image: its coefficients."""
        out = np.empty(self.in_shape, self.dtype) if out is None else out
        image = self._checked(image, self.out_shape)
        self._by_parts(partial(self._analyse, self._analysis), image, out)
        return out

    def _forward(self, x: Array, out: Array) -> None:
        self._by_parts(self._synthesise, x, out)

    def _adjoint(self, y: Array, out: Array) -> None:
        self._by_parts(partial(self._analyse, self._synthesis), y, out)

    def _by_parts(self, transform: Callable[[Array, Array], None], x: Array, out: Array) -> None:
        if self.dtype.kind != "c":
            transform(x, out)
            return
        source, result = self._planes
        for part, out_part in ((x.real, out.real), (x.imag, out.imag)):
            source[...] = part
            transform(source, result)
            out_part[...] = result

    def _analyse(self, bank: Array, image: Array, out: Array) -> None:
        self._pass_through(image, out)
        for level, (rows, columns) in enumerate(self._blocks):
            if level:
                self._work[:rows, :columns] = out[:rows, :columns]
            _run(_split_rows, self._work if level else image, out, bank, rows, columns)

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        self._pass_through(coefficients, out)
        self._work[...] = coefficients
        for level, (rows, columns) in reversed(list(enumerate(self._blocks))):
            _run(_merge_rows, self._work, out, self._synthesis, rows, columns)
            if level:
                self._work[:rows, :columns] = out[:rows, :columns]

    def _pass_through(self, source: Array, out: Array) -> None:
        rows, columns = self._blocks[0] if self._blocks else (0, 0)
        out[rows:], out[:, columns:] = source[rows:], source[:, columns:]


def _run(
    loop: Callable[..., None], source: Array, out: Array, bank: Array, rows: int, columns: int
) -> None:
    """One level, on the top left `rows` × `columns`. Threads share the pairs of rows."""
    task = partial(loop, source, out, bank, rows, columns)
    threads.spread_range(task, rows // 2, GRAIN // (4 * columns))


# Coefficient i of a band meets sample 2i + j − (taps/2 − 1), wrapped, through tap j. Each loop
# filters along depth into one row, then along that row while it is in the cache. A row is held as
# its even and its odd samples, with wrapped ends, so that every inner loop has unit stride.


@kernel
def _add_pair(out: Array, u: float, a: Array, v: float, b: Array) -> None:
    for k in range(out.size):
        out[k] += u * a[k] + v * b[k]


@kernel
def _split_rows(
    image: Array, out: Array, bank: Array, rows: int, columns: int, start: int, stop: int
) -> None:
    taps, half = bank.shape[1], columns // 2
    lead = taps // 2 - 1
    line = np.empty(columns + taps - 2, image.dtype)
    middle = line[lead : lead + columns]
    even, odd = np.empty(half + lead, image.dtype), np.empty(half + lead, image.dtype)
    for i in range(start, stop):
        for band in range(2):
            middle[:] = 0
            for j in range(0, taps, 2):
                first = 2 * i + j - lead
                above, below = image[first % rows], image[(first + 1) % rows]
                _add_pair(middle, bank[band, j], above, bank[band, j + 1], below)
            for k in range(lead):
                line[lead - 1 - k] = line[lead - 1 - k + columns]
                line[lead + columns + k] = line[lead + k]
            for k in range(even.size):
                even[k], odd[k] = line[2 * k], line[2 * k + 1]
            for side in range(2):
                result = out[band * (rows // 2) + i, side * half : (side + 1) * half]
                result[:] = 0
                for j in range(0, taps, 2):
                    u, v = bank[side, j], bank[side, j + 1]
                    _add_pair(result, u, even[j // 2 :], v, odd[j // 2 :])


@kernel
def _merge_rows(
    bands: Array, out: Array, bank: Array, rows: int, columns: int, start: int, stop: int
) -> None:
    taps, half = bank.shape[1], columns // 2
    lead = taps // 2 - 1
    lines = np.empty((2, half + 2 * lead), bands.dtype)
    phases = np.empty((2, half), bands.dtype)
    for row in range(2 * start, 2 * stop):
        for side in range(2):
            line = lines[side]
            line[:] = 0
            for j in range((row + lead) % 2, taps, 2):
                i = (row + lead - j) // 2 % (rows // 2)
                low, high = bands[i, side * half :], bands[rows // 2 + i, side * half :]
                _add_pair(line[lead : lead + half], bank[0, j], low, bank[1, j], high)
            for k in range(lead):
                line[lead - 1 - k] = line[lead - 1 - k + half]
                line[lead + half + k] = line[lead + k]
        phases[:] = 0
        for j in range(taps):
            phase = (j + lead) % 2
            at = lead + (phase + lead - j) // 2
            _add_pair(phases[phase], bank[0, j], lines[0, at:], bank[1, j], lines[1, at:])
        result, even, odd = out[row], phases[0], phases[1]
        for k in range(half):
            result[2 * k], result[2 * k + 1] = even[k], odd[k]
