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
from usrecon_cli.base.jit import allocating_kernel, kernel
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
# filters along depth into one line, then along that line while it is in the cache. Lines have
# wrapped ends, and the inner loops have unit stride and unsigned indices, so that they vectorise.


@kernel
def _wrap(lines: Array, band: int, lead: int, size: int) -> None:
    for k in range(lead):
        lines[band, lead - 1 - k] = lines[band, lead - 1 - k + size]
        lines[band, lead + size + k] = lines[band, lead + k]


@allocating_kernel
def _split_rows(
    image: Array, out: Array, bank: Array, rows: int, columns: int, start: int, stop: int
) -> None:
    taps, half = bank.shape[1], np.uint64(columns // 2)
    lead = taps // 2 - 1
    lines = np.empty((2, columns + 2 * lead), image.dtype)
    low, high = lines[0, lead:], lines[1, lead:]
    even = np.empty(columns // 2 + lead, image.dtype)
    odd = np.empty_like(even)
    for i in range(start, stop):
        lines[:] = 0
        for j in range(0, taps, 2):
            a, b = (2 * i + j - lead) % rows, (2 * i + j - lead + 1) % rows
            l0, l1, h0, h1 = bank[0, j], bank[0, j + 1], bank[1, j], bank[1, j + 1]
            for k in range(columns):
                u, v = image[a, k], image[b, k]
                low[k] += l0 * u + l1 * v
                high[k] += h0 * u + h1 * v
        for band in range(2):
            _wrap(lines, band, lead, columns)
            for k in range(even.size):
                even[k], odd[k] = lines[band, 2 * k], lines[band, 2 * k + 1]
            result = out[band * (rows // 2) + i]
            left, right = result[:half], result[half : half + half]
            left[:], right[:] = 0, 0
            for j in range(0, taps, 2):
                shift = np.uint64(j // 2)
                l0, l1, h0, h1 = bank[0, j], bank[0, j + 1], bank[1, j], bank[1, j + 1]
                for m in range(half):
                    u, v = even[m + shift], odd[m + shift]
                    left[m] += l0 * u + l1 * v
                    right[m] += h0 * u + h1 * v


@allocating_kernel
def _merge_rows(
    bands: Array, out: Array, bank: Array, rows: int, columns: int, start: int, stop: int
) -> None:
    taps, half = bank.shape[1], np.uint64(columns // 2)
    lead = taps // 2 - 1
    lines = np.empty((2, columns // 2 + 2 * lead), bands.dtype)
    left, right = lines[0, lead:], lines[1, lead:]
    phases = np.empty((2, columns // 2), bands.dtype)
    for row in range(2 * start, 2 * stop):
        lines[:], phases[:] = 0, 0
        for j in range((row + lead) % 2, taps, 2):
            a = (row + lead - j) // 2 % (rows // 2)
            b, low, high = a + rows // 2, bank[0, j], bank[1, j]
            for m in range(half):
                left[m] += low * bands[a, m] + high * bands[b, m]
                right[m] += low * bands[a, m + half] + high * bands[b, m + half]
        for side in range(2):
            _wrap(lines, side, lead, columns // 2)
        for j in range(taps):
            phase, low, high = (j + lead) % 2, bank[0, j], bank[1, j]
            shift = np.uint64(lead + (phase + lead - j) // 2)
            for m in range(half):
                phases[phase, m] += low * lines[0, m + shift] + high * lines[1, m + shift]
        for k in range(columns // 2):
            out[row, 2 * k], out[row, 2 * k + 1] = phases[0, k], phases[1, k]
