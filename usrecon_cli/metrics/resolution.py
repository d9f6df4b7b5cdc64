"""How fine an image's detail is: the autocorrelation's area, and the widths of points."""

from __future__ import annotations

import math

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators import fft

_LEVEL = 1 / math.sqrt(2)
# The main lobe is sampled on this many lags each way.
_LAGS = 96
# With this many axial frequencies for each lag of its radius, pooling them costs 0.1%.
_BINS_A_LAG = 40


def correlation_area(signal: Array) -> float | None:
    """The pixels where an analytic signal's normalised autocorrelation exceeds 1/√2 in modulus.

    The main lobe is interpolated from the power spectrum, so even a peak of one pixel has its
    true area. RG is the ratio of two of these.
    """
    reals = np.ascontiguousarray(signal).view(signal.real.dtype)
    peak = max(reals.max(), -reals.min())
    if peak == 0:
        return None
    padded = np.zeros([fft.fast_size(n) if n > 1 else 1 for n in signal.shape], np.complex64)
    inside = padded[: signal.shape[0], : signal.shape[1]].view(np.float32)
    np.divide(reals, peak, out=inside, casting="same_kind")
    power = np.square(np.abs(fft.fft(padded, out=padded)))
    power /= power.sum()
    frequencies = [fft.band_frequencies(power.sum(1 - axis)) for axis in (0, 1)]
    # Short lags see only the broad shape of the spectrum, so neighbouring rows are pooled.
    above = np.abs(np.fft.ifft(power.sum(axis=1), norm="forward")) > _LEVEL
    most = len(power) / (_BINS_A_LAG * (np.argmin(above) or len(power)))
    pool = max(n for n in range(1, max(2, int(most) + 1)) if len(power) % n == 0)
    order = np.roll(np.arange(len(power)), -np.argmin(frequencies[0])).reshape(-1, pool)
    power, frequencies[0] = power[order].sum(axis=1), frequencies[0][order].mean(axis=1)
    radii = _lobe_radii(np.abs(fft.ifft(power.astype(np.complex64), scale=False)) > _LEVEL)
    steps = (2 * np.arange(_LAGS) + 1) / _LAGS - 1
    angles = (np.outer(2 * np.pi * r * steps, f) for r, f in zip(radii, frequencies, strict=True))
    axial, lateral = (np.cos(a, dtype="f4") + 1j * np.sin(a, dtype="f4") for a in angles)
    lobe = np.abs(axial @ (power @ lateral.T))
    # A cell on the rim counts in part, by how far its value lies from the level.
    slope = np.hypot(*np.gradient(lobe)) + 1e-12
    inside = np.clip(0.5 + (lobe - _LEVEL) / slope, 0, 1)
    return float(inside.mean(dtype=np.float64)) * 4 * radii[0] * radii[1]


def _lobe_radii(above: Array) -> list[int]:
    """The half-sizes of the least box about lag zero whose rim is wholly below the level."""
    radii, grown = [1, 1], True
    while grown:
        grown = False
        for axis, view in enumerate((above, above.T)):
            across = np.arange(-radii[1 - axis], radii[1 - axis] + 1) % view.shape[1]
            while radii[axis] < len(view) // 2 and view[radii[axis], across].any():
                radii[axis] += 1
                grown = True
    return radii


def half_width(profile: Array, peak: int) -> float | None:
    """The full width in samples at half the height of `profile[peak]` (−6 dB), interpolated.

    None if the profile does not fall that far on both sides.
    """
    half, width = profile[peak] / 2, 0.0
    for side in (profile[peak:], profile[peak::-1]):
        below = np.flatnonzero(side < half)
        if not below.size:
            return None
        last, first = side[below[0] - 1], side[below[0]]
        width += below[0] - 1 + float((last - half) / (last - first))
    return float(width)


def speckle_cell(signal: Array, most: int = 32) -> tuple[float, float]:
    """The −6 dB widths of the autocorrelation, with bright and dark areas counting alike.

    They are those of an analytic signal, from about `most` of its lines each way.
    """
    widths = []
    for axis in (0, 1):
        lines = np.moveaxis(signal, axis, 1)
        lines = lines[:: max(1, len(lines) // most)]
        size = np.abs(lines)
        # Keeping only the phase narrows the autocorrelation by a known factor, 0.87 at half height.
        lines = lines / (size + 1e-3 * size.mean() + np.finfo(size.dtype).tiny)
        padded = np.zeros((len(lines), fft.fast_size(2 * lines.shape[1])), np.complex64)
        padded[:, : lines.shape[1]] = lines
        # The median group is not swayed by a reverberation that is the same right across.
        profile = np.median(np.abs(_neighbour_sums(padded, lines.shape[1])), axis=0)
        width = half_width(np.concatenate([profile[:0:-1], profile]), len(profile) - 1)
        widths.append(max(1.0, (width or 1.0) / 0.87))
    return widths[0], widths[1]


def _neighbour_sums(padded: Array, length: int) -> Array:
    """The normalised autocorrelations of eight groups of neighbouring lines."""
    power = np.abs(fft.fft(padded, [1])) ** 2
    groups = np.stack([g.sum(axis=0) for g in np.array_split(power, min(8, len(power)))])
    groups = groups[groups.any(axis=1)] if groups.any() else groups + 1
    lags = np.fft.ifft(groups, axis=1)[:, :length]
    return lags / lags[:, :1]
