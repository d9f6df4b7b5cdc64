"""The short-space Fourier transform: spectra of windowed patches that overlap by half."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, Shape, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.fft import Fourier


class PatchSpectra:
    """Spectra laid out (patch row, patch column, axial frequency, lateral frequency).

    The frame is mirrored at its edges. White noise of unit variance has spectra of unit variance,
    and `merge` undoes `split`. The sides of a `patch` are even.
    """

    def __init__(self, shape: Shape, patch: tuple[int, int], dtype: DTypeLike) -> None:
        self.fourier = Fourier(patch, dtype, axes=[1, 0])
        """The transform of one patch."""
        hops = [side // 2 for side in patch]
        self.counts = tuple(-(-size // hop) + 1 for size, hop in zip(shape, hops, strict=True))
        self._margins = [
            (hop, count * hop - size)
            for hop, count, size in zip(hops, self.counts, shape, strict=True)
        ]
        self._inside = tuple(slice(hop, hop + size) for hop, size in zip(hops, shape, strict=True))
        self._strip = Fourier((self.counts[1], *patch), dtype, axes=[2, 1])
        window = np.outer(*(np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in patch))
        self._real = real_dtype(dtype)
        window = np.repeat(window, np.dtype(dtype).itemsize // self._real.itemsize, axis=1)
        norm = np.sqrt(patch[0] * patch[1] / 4)
        self._analysis = (window / norm).astype(self._real)
        self._synthesis = (window * norm / (patch[0] * patch[1])).astype(self._real)

    def empty(self) -> Array:
        """A buffer for the spectra."""
        one = self._strip.empty()
        return np.empty((self.counts[0], *one.shape), one.dtype)

    def split(self, frame: Array, out: Array) -> Array:
        """Fill `out` with the spectra of `frame`."""
        padded = self._padded(frame)

        def strip(index: int) -> None:
            self._strip.forward(self._cut(padded, index), out[index])

        threads.spread(strip, self.counts[0])
        return out

    def powers(self, frame: Array) -> Array:
        """The mean power in each patch."""
        padded = self._padded(frame)
        strips = (self._cut(padded, index) for index in range(self.counts[0]))
        return np.stack([np.square(np.abs(strip)).sum(axis=(1, 2)) for strip in strips])

    def merge(self, spectra: Array) -> Array:
        """The frame with these spectra, which it overwrites."""
        hops = [side // 2 for side in self.fourier.shape]
        sides = [(count + 1) * hop for count, hop in zip(self.counts, hops, strict=True)]
        padded = np.zeros(sides, self._strip.dtype)

        def strip(parity: int, half_index: int) -> None:
            index = 2 * half_index + parity
            patches = self._strip.inverse(spectra[index], scale=False).view(self._real)
            _add_patches(patches, self._synthesis, padded[index * hops[0] :].view(self._real))

        for parity in (0, 1):  # neighbouring strips overlap, so they never run together
            threads.spread(partial(strip, parity), (self.counts[0] + 1 - parity) // 2)
        return np.ascontiguousarray(padded[self._inside])

    def _padded(self, frame: Array) -> Array:
        return np.pad(frame, self._margins, mode="symmetric").view(self._real)

    def _cut(self, padded: Array, index: int) -> Array:
        patches = np.empty(self._strip.shape, self._strip.dtype)
        top = index * self.fourier.shape[0] // 2
        _cut_patches(padded[top:], self._analysis, patches.view(self._real))
        return patches


@kernel
def _cut_patches(rows: Array, window: Array, patches: Array) -> None:
    count, height, width = patches.shape
    for index in range(count):
        left = np.uint64(index * (width // 2))  # unsigned, to spare the test for a negative index
        for i in range(height):
            for j in range(np.uint64(width)):
                patches[index, i, j] = window[i, j] * rows[i, left + j]


@kernel
def _add_patches(patches: Array, window: Array, rows: Array) -> None:
    count, height, width = patches.shape
    for index in range(count):
        left = np.uint64(index * (width // 2))
        for i in range(height):
            for j in range(np.uint64(width)):
                rows[i, left + j] += window[i, j] * patches[index, i, j]
