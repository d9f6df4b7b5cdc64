"""Filters that vary over the frame, block by block with a library's FFTs. Nothing is compiled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, Shape, complex_dtype, real_dtype
from usrecon_cli.base.psf import Psf
from usrecon_cli.operators import fft
from usrecon_cli.operators.decimation import Factors
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.response import autocorrelation

# A strip has at most this many rows, or this many kernels' lengths, so that it stays in the cache.
_ROWS, _KERNELS = 128, 6
# A frame with fewer pixels than this is quicker on one thread.
_GRAIN = 200_000


def _hats(places: Array | None, size: int) -> Iterator[tuple[int, slice, Array]]:
    """For each prototype that has a share in an axis: its number, where, and that share."""
    places = np.zeros(1) if places is None else places
    for number, unit in enumerate(np.eye(len(places))):
        share = np.interp(np.arange(size), places, unit)
        if (where := np.flatnonzero(share)).size:
            yield number, slice(where[0], where[-1] + 1), share[where[0] : where[-1] + 1]


def _each(work: Callable[[int], None], count: int, pixels: int) -> None:
    with threads.limit(threads.count() if pixels > _GRAIN else 1):
        threads.spread(work, count)


class _Lateral:
    """The rows of an image, zero-padded to `width`, and their spectra."""

    def __init__(self, height: int, width: int, dtype: DTypeLike, spare: int = 0) -> None:
        self._fourier = fft.Fourier((height, width), dtype, [1])
        bins = self._fourier.spectrum_shape[1]
        self.spectra = np.zeros((height + spare, bins), complex_dtype(dtype))
        """With `spare` more rows, for a strip's FFT to run on into."""
        self._own = self.spectra[:height]
        self._rows = np.empty((height, width), dtype) if self._fourier.is_real else self._own

    def load(self, image: Array, weights: Array | None = None, left: int = 0) -> None:
        rows, right = self._rows, left + image.shape[1]
        rows[:, :left], rows[:, right:] = 0, 0
        target = rows[:, left:right]
        np.copyto(target, image) if weights is None else np.multiply(image, weights, out=target)
        self._fourier.forward(rows, self._own)

    def rows(self) -> Array:
        """The unscaled inverse of `spectra`, which it may overwrite."""
        out = None if self._fourier.is_real else self._own
        return self._fourier.inverse(self._own, out, scale=False)


@dataclass(frozen=True)
class _Strip:
    """Output rows between two prototypes."""

    rows: slice
    transfers: Array
    """Of the first, and of the step from it to the second if they differ."""
    conjugates: Array
    share: Array
    work: Array


class _DepthBlur:
    """The valid convolution by one column of prototypes, after one lateral FFT of every row."""

    def __init__(self, kernels: Array, rows: Array, shape: Shape, dtype: DTypeLike) -> None:
        self._overlap, self._left = (size - 1 for size in kernels.shape[1:])
        self._shape, width = shape, fft.fast_size(shape[1] + self._left)
        place = np.interp(np.arange(shape[0]), rows, np.arange(len(rows)))
        edges = sorted({0, shape[0], *np.clip(np.ceil(rows), 0, shape[0]).astype(int)})
        self._strips = []
        for first, last in pairwise(edges if len(rows) > 1 else [0, shape[0]]):
            pieces = -(-(last - first) // max(_ROWS, _KERNELS * self._overlap))
            for start, stop in pairwise(np.linspace(first, last, pieces + 1).astype(int)):
                low, high = int(place[start]), int(np.ceil(place[stop - 1]))
                length = fft.fast_size(stop - start + self._overlap)
                pair = [kernels[low], kernels[high] - kernels[low]][: 1 + (high > low)]
                padded = np.zeros((len(pair), length, width), dtype)
                padded[:, : self._overlap + 1, : self._left + 1] = np.divide(pair, length * width)
                transfers = fft.Fourier(padded.shape, dtype, [1, 2]).forward(padded)
                share = (place[start:stop, None] - low).astype(real_dtype(dtype))
                work = np.empty_like(transfers)
                strip = _Strip(slice(start, stop), transfers, transfers.conj(), share, work)
                self._strips.append(strip)
        spare = max(strip.work.shape[1] for strip in self._strips)
        self._input = _Lateral(shape[0] + self._overlap, width, dtype, spare)
        self._output = _Lateral(shape[0], width, dtype)

    def forward(self, x: Array) -> Array:
        def blur(number: int) -> None:
            strip = self._strips[number]
            rows, work = strip.rows, strip.work
            fft.fft(self._input.spectra[rows.start : rows.start + work.shape[1]], [0], work[-1])
            for transfer, product in zip(strip.transfers, work, strict=True):
                np.multiply(work[-1], transfer, out=product)
            fft.ifft(work, [1], work, scale=False)
            valid = work[:, self._overlap : self._overlap + len(strip.share)].view(
                strip.share.dtype
            )
            out = self._output.spectra[rows].view(strip.share.dtype)
            if len(valid) == 1:
                np.copyto(out, valid[0])
            else:
                np.add(valid[0], np.multiply(valid[1], strip.share, out=out), out=out)

        self._input.load(x)
        _each(blur, len(self._strips), x.size)
        return self._output.rows()[:, self._left : self._left + self._shape[1]]

    def adjoint(self, y: Array, weights: Array | None) -> Array:
        def correlate(number: int) -> None:
            strip, top = self._strips[number], self._overlap
            work, bottom = strip.work, top + len(strip.share)
            work[:, :top], work[:, bottom:] = 0, 0
            work[0, top:bottom] = self._output.spectra[strip.rows]
            if len(work) > 1:
                reals = work[:, top:bottom].view(strip.share.dtype)
                np.multiply(reals[0], strip.share, out=reals[1])
            fft.fft(work, [1], work)
            work *= strip.conjugates
            if len(work) > 1:
                work[0] += work[1]
            fft.ifft(work[0], [0], work[0], scale=False)

        self._output.load(y, weights, self._left)
        _each(correlate, len(self._strips), y.size)
        spectra, top = self._input.spectra, self._overlap
        spectra[:top] = 0
        for strip in self._strips:
            start, stop = strip.rows.start, strip.rows.stop
            spectra[start : start + top] += strip.work[0, :top]
            spectra[start + top : stop + top] = strip.work[0, top : top + stop - start]
        return self._input.rows()[:, : self._shape[1] + self._left]


class BlockwiseBlur(Operator):
    """H alone, as `AxialBlur` defines it: from a padded image to one of `shape`."""

    def __init__(self, psf: Psf, shape: Shape, dtype: DTypeLike) -> None:
        padded = tuple(n + k - 1 for n, k in zip(shape, psf.support, strict=True))
        super().__init__(padded, shape, dtype)
        rows, self._tiles = psf.rows_in(shape[0]), []
        for number, columns, share in _hats(psf.columns, shape[1]):
            blur = _DepthBlur(psf.grid[:, number], rows, (shape[0], len(share)), dtype)
            reach = slice(columns.start, columns.stop + psf.support[1] - 1)
            self._tiles.append((blur, reach, columns, share.astype(real_dtype(dtype))))

    def _forward(self, x: Array, out: Array) -> None:
        if len(self._tiles) == 1:
            np.copyto(out, self._tiles[0][0].forward(x))
            return
        out.fill(0)
        for blur, reach, columns, share in self._tiles:
            out[:, columns] += blur.forward(x[:, reach]) * share

    def _adjoint(self, y: Array, out: Array) -> None:
        if len(self._tiles) == 1:
            np.copyto(out, self._tiles[0][0].adjoint(y, None))
            return
        out.fill(0)
        for blur, reach, columns, share in self._tiles:
            out[:, reach] += blur.adjoint(y[:, columns], share)


class ZoneFilter(Operator):
    """Σ wFw over the prototypes, where w² is a prototype's share of each pixel, and F has the gain
    `response` of its power spectrum after decimation. It is positive definite if those are."""

    def __init__(
        self,
        psf: Psf,
        factors: Factors,
        response: Callable[[Array], Array],
        shape: Shape,
        dtype: DTypeLike,
        circular: bool = False,
    ) -> None:
        super().__init__(shape, shape, dtype)
        real, self._tiles = real_dtype(dtype), []
        rows = psf.rows_in(shape[0] * factors[0]) / factors[0]
        across = None if psf.columns is None else psf.columns / factors[1]

        def length(size: int, axis: int) -> int:
            """With room for the filter's tail, unless it may wrap round."""
            wraps = circular and size == shape[axis]
            return size if wraps else fft.fast_size(size + psf.support[axis] // factors[axis] // 2)

        for column, columns, share in _hats(across, shape[1]):
            width, zones = length(len(share), 1), []
            for row, where, weights in _hats(rows, shape[0]):
                fourier = fft.Fourier((length(len(weights), 0), width), dtype)
                power = fourier.transfer(autocorrelation(psf.grid[row, column], factors)).real
                gain = response(np.maximum(power, 0)) / np.prod(fourier.shape)
                window = np.sqrt(weights).astype(real)[:, None]
                zones.append((where, window, gain.astype(real).repeat(2, axis=1), fourier.empty()))
            lateral = _Lateral(shape[0], width, dtype)
            self._tiles.append((lateral, columns, np.sqrt(share).astype(real), zones))

    def _forward(self, x: Array, out: Array) -> None:
        if len(self._tiles) == 1:
            lateral, _, _, zones = self._tiles[0]
            np.copyto(out, _filtered(lateral, zones, x, None))
            return
        out.fill(0)
        for lateral, columns, window, zones in self._tiles:
            out[:, columns] += _filtered(lateral, zones, x[:, columns], window) * window

    def _adjoint(self, y: Array, out: Array) -> None:
        self._forward(y, out)


def _filtered(
    lateral: _Lateral,
    zones: list[tuple[slice, Array, Array, Array]],
    x: Array,
    across: Array | None,
) -> Array:
    lateral.load(x, across)
    spectra = lateral.spectra.view(zones[0][1].dtype)

    def one(number: int) -> None:
        rows, window, gain, work = zones[number]
        reals = work.view(window.dtype)
        np.multiply(spectra[rows], window, out=reals[: len(window)])
        reals[len(window) :] = 0
        fft.fft(work, [0], work)
        reals *= gain
        fft.ifft(work, [0], work, scale=False)
        reals[: len(window)] *= window

    _each(one, len(zones), x.size)
    spectra.fill(0)
    for rows, window, _, work in zones:
        spectra[rows] += work.view(window.dtype)[: len(window)]
    return lateral.rows()[:, : x.shape[1]]
