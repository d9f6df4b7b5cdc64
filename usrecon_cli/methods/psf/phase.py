"""The phase of a PSF's spectrum.

Speckle is Gaussian whatever the phase, so only strong reflectors can tell it. Two models are tried
on them, minimum phase along depth and defocus across, and each is kept only where it makes them
clearly sharper. A point target that the user marks gives the phase directly. All phases here are
those of the analytic signal, on the grid of the block spectra.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.common import PsfSettings
from usrecon_cli.methods.psf.transfers import Transfers
from usrecon_cli.methods.spectra import hann, pooled
from usrecon_cli.metrics.envelope import analytic
from usrecon_cli.operators import fft

_log = logging.getLogger(__name__)

# A reflector has this many times the median power round it, and this many at most are used.
_STRONG, _MOST_REFLECTORS = 60.0, 24
# The phase of the defocus, in radians at one standard deviation of the lateral band.
_DEFOCUS = np.linspace(-1.05, 1.05, 15)
# The gain in the median reflector's log sharpness that each model must bring. Minimum phase must
# bring more, since it also lengthens the kernels and redraws the speckle.
_DEFOCUS_GAIN, _MINIMUM_GAIN = 0.03, 0.1


@dataclass(frozen=True)
class _Model:
    """Zero or minimum phase along depth, and a defocus that is linear from top to bottom."""

    minimum: bool = False
    top: float = 0.0
    bottom: float = 0.0

    def phase(self, size: Array, depth: float) -> Array:
        """For the magnitude `size`, at `depth` as a share of the frame."""
        defocus = (self.top + (self.bottom - self.top) * depth) * _bowl(size)
        return defocus + _minimum_phase(size) if self.minimum else defocus


@dataclass(frozen=True)
class _Reflector:
    row: int
    column: int
    spectrum: Array
    """Of a windowed patch, with the peak at the origin."""


def with_phase(frames: list[Array], psf: Transfers, settings: PsfSettings) -> Transfers:
    """`psf` with the phase that `settings` ask for added to its own."""
    sign = np.sign(np.fft.fftfreq(psf.shape[0]))[:, None]
    band, height = sign > 0 if psf.is_real else np.ones_like(sign), len(frames[0])
    if settings.point is not None:
        sizes = np.abs(psf.spectra[:, 0]) * band
        phases, spread = _from_point(frames[0], settings.point, sizes, psf.rows)[:, None], (2, 2)
    else:
        model = _Model(minimum=settings.phase == "minimum")
        if settings.phase == "auto":
            found = [r for frame in pooled(frames) for r in _reflectors(analytic(frame), psf)]
            found = found[:: 1 + len(found) // (2 * _MOST_REFLECTORS)]
            model = _sharpest(found, [psf.of_point(r.row, r.column) * band for r in found], height)
        if model == _Model():
            return psf
        if settings.zones == "auto":
            psf = _closer(psf, height, abs(model.bottom - model.top))
        lines = zip(np.abs(psf.spectra) * band, psf.rows / height, strict=True)
        phases = np.array([[model.phase(size, depth) for size in line] for line, depth in lines])
        spread = (1 + model.minimum, 1 + bool(model.top or model.bottom))
    if psf.is_real:  # a real kernel has the opposite phase at the opposite frequency
        phases = phases * band
        phases = phases - np.roll(phases[..., ::-1, ::-1], 1, axis=(2, 3))
    return replace(psf, spectra=psf.spectra * np.exp(1j * phases), reach=psf.reach * spread)


def _sharpest(reflectors: list[_Reflector], echoes: list[Array], height: int) -> _Model:
    """The model under which the reflectors are sharpest, if they agree on one.

    `echoes` has the spectrum that the PSF gives a point in the place of each.
    """
    pairs = [(r, h) for r, h in zip(reflectors, echoes, strict=True) if _is_echo(r, np.abs(h))]
    if len(pairs) < 3:  # fewer may be no points at all
        return _Model()
    reflectors, sizes = [r for r, _ in pairs], [np.abs(h) for _, h in pairs]
    places = np.array([reflector.row for reflector in reflectors])
    whitened = np.array([r.spectrum * h.conj() / (abs(h) ** 2 + 0.03) for r, h in pairs], "c8")
    causal, bowls = (np.array([f(size) for size in sizes], "f4") for f in (_minimum_phase, _bowl))

    def sharpness(phases: Array) -> Array:
        turned = whitened * (np.cos(phases) - 1j * np.sin(phases))
        power = np.square(np.abs(fft.ifft(turned, [1, 2])))
        return np.log(np.sum(np.square(power, dtype=np.float64), axis=(1, 2)) + 1e-300)

    minimum = bool(np.median(sharpness(causal) - sharpness(0 * causal)) > _MINIMUM_GAIN)
    table = np.stack([sharpness(minimum * causal + amount * bowls) for amount in _DEFOCUS.tolist()])
    table -= table[len(_DEFOCUS) // 2]
    top, bottom = _best_line(table, places / height)
    if minimum or top or bottom:
        _log.info(
            "%d reflectors give the PSF %s phase along depth, and a defocus from %.2f to %.2f rad",
            *(len(reflectors), "minimum" if minimum else "zero", top, bottom),
        )
    return _Model(minimum, top, bottom)


def _is_echo(reflector: _Reflector, size: Array) -> bool:
    """Whether it lies within the PSF's band, as a spike of interference does not."""
    power = np.abs(reflector.spectrum) ** 2
    return bool(np.average(size**2, weights=power) > np.average(size**2, weights=size**2) / 2)


def _best_line(table: Array, depths: Array) -> tuple[float, float]:
    """The defocus at the top and the bottom, from each reflector's gain at each of `_DEFOCUS`."""
    ends = np.linspace(_DEFOCUS[0], _DEFOCUS[-1], 3 * len(_DEFOCUS) - 2)
    top, bottom = (grid.ravel() for grid in np.meshgrid(ends, ends))
    if len(depths) < 4 or np.ptp(depths) < 0.4:  # too few, or too close together, to give a slope
        top = bottom = ends
    lines = zip(depths, table.T, strict=True)
    gains = np.stack([np.interp(top + (bottom - top) * d, _DEFOCUS, gain) for d, gain in lines])
    best = int(gains.mean(axis=0).argmax())
    agreed = np.median(gains[:, best]) > _DEFOCUS_GAIN and np.mean(gains[:, best] > -0.03) >= 0.8
    return (float(top[best]), float(bottom[best])) if agreed else (0.0, 0.0)


def _closer(psf: Transfers, height: int, change: float) -> Transfers:
    """Enough prototypes that a blend of neighbours follows a defocus that changes by `change`."""
    count, rows = min(int(change / 0.15), 10), psf.rows
    if count <= len(rows):
        return psf
    closer = (2 * np.arange(count) + 1) * height // (2 * count)
    blends = np.stack([np.interp(closer, rows, unit) for unit in np.eye(len(rows))], axis=1)
    return replace(psf, rows=closer, spectra=np.tensordot(blends, psf.spectra, 1))


def _reflectors(signal: Array, psf: Transfers) -> list[_Reflector]:
    """The strongest peaks that stand far above what lies round them, away from the edges."""
    power, shape, window = np.square(np.abs(signal)), psf.shape, hann(psf.shape)
    reach = [int(1.5 * width) + 1 for width in psf.cell]
    peaks = power == ndimage.maximum_filter(power, [2 * r + 1 for r in reach])
    peaks &= power > _STRONG / 4 * np.median(power[:, :: max(1, reach[1] // 3)], axis=1)[:, None]
    places = np.argwhere(peaks)
    places = places[((places >= reach) & (places < np.array(power.shape) - reach)).all(axis=1)]
    found = []
    for row, column in places[np.argsort(-power[tuple(places.T)])][: 4 * _MOST_REFLECTORS]:
        patch = _patch(signal, row, column, shape)
        if power[row, column] > _STRONG * np.median(np.abs(patch[::2, ::2])) ** 2:
            spectrum = fft.fft(np.fft.ifftshift(patch * window / signal[row, column]))
            found.append(_Reflector(int(row), int(column), spectrum))
    return found[:_MOST_REFLECTORS]


def _patch(signal: Array, row: int, column: int, shape: tuple[int, ...]) -> Array:
    """`shape` samples with (row, column) at `size // 2`, and zeros beyond the frame."""
    rows, columns = (np.arange(n) - n // 2 + c for n, c in zip(shape, (row, column), strict=True))
    inside = np.outer(
        (rows >= 0) & (rows < len(signal)), (columns >= 0) & (columns < signal.shape[1])
    )
    return signal.take(rows, 0, mode="clip").take(columns, 1, mode="clip") * inside


def _from_point(frame: Array, box: tuple[int, ...], sizes: Array, rows: Array) -> Array:
    """The marked echo's whole phase in its own zone, and only its axial phase in the others,
    where the focus differs."""
    signal = analytic(pooled([frame])[0])
    inside = signal[box[0] : box[1], box[2] : box[3]]
    if inside.shape != (box[1] - box[0], box[3] - box[2]) or not inside.any():
        raise InputError(
            f"psf.point {list(box)} is blank or leaves the {len(frame)} × {frame.shape[1]} frame",
            "give [row0, row1, col0, col1] round a point target",
        )
    row, column = divmod(int(np.abs(inside).argmax()), inside.shape[1])
    flat_top = np.minimum(1, 4 * hann(inside.shape))
    patch = _patch(inside * flat_top / inside[row, column], row, column, sizes.shape[1:])
    spectrum = np.fft.fft2(np.fft.ifftshift(patch))
    phases = np.stack([np.angle(np.sum(spectrum * size, axis=1, keepdims=True)) for size in sizes])
    phases = np.broadcast_to(phases, sizes.shape).copy()
    phases[np.abs(rows - box[0] - row).argmin()] = np.angle(spectrum)
    return phases


def _minimum_phase(size: Array) -> Array:
    """The phase of the most compact causal pulse with this axial spectrum, less its delay."""
    power = np.sum(size**2, axis=1)
    count = len(power)
    cepstrum = np.fft.ifft(np.log(np.maximum(power, 1e-4 * power.max())) / 2)
    cepstrum[count // 2 :] = cepstrum[0] = 0
    phase = 2 * np.fft.fft(cepstrum).imag
    line = np.stack([np.ones(count), fft.band_frequencies(power)], axis=1)
    weights = np.sqrt(power)
    phase -= line @ np.linalg.lstsq(line * weights[:, None], phase * weights)[0]
    return np.broadcast_to(phase[:, None], size.shape)


def _bowl(size: Array) -> Array:
    """The phase of a unit of defocus: quadratic across the beam, with a mean of zero."""
    share = size**2 / np.sum(size**2)
    down, across = (fft.band_frequencies(share.sum(axis)) for axis in (1, 0))
    down, across = (down - share.sum(1) @ down)[:, None], across - share.sum(0) @ across
    tilt = np.sum(share * down * across) / (np.sum(share * down**2) + 1e-12)
    squares = (across - tilt * down) ** 2
    return squares / (np.sum(share * squares) + 1e-12) - 1
