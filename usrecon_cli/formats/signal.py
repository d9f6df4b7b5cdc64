"""What the samples themselves say: where the carrier runs, and whether the phase is still there."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array

_CARRIER = 0.25
"""How negative the autocorrelation of the signs must go. Clean RF speckle reaches 0.5 or more."""
_FAINT_CARRIER = 0.12
"""Enough in a frame so large that chance plays no part. An envelope then stays near zero."""
_LONGEST_HALF_PERIOD = 24
_LEAST_SAMPLES = 256
"""Below this, chance mimics anything."""


def oscillation(frame: Array, axis: int) -> float:
    """How far below zero the autocorrelation along `axis` dips, from 0 to 1.

    It is taken on the signs, so that a few strong echoes do not decide it.
    """
    lines = _phases(_some_lines(np.moveaxis(frame, axis, 0)))
    energy = float(np.vdot(lines, lines).real)
    lags = range(1, min(_LONGEST_HALF_PERIOD, len(lines) // 4) + 1)
    if energy < _LEAST_SAMPLES:
        return 0.0
    return max([0.0, *(-float(np.vdot(lines[k:], lines[:-k]).real) / energy for k in lags)])


def carrier_strength(frame: Array, axis: int = 0) -> float:
    """The oscillation along `axis`, or 0 if chance could explain it."""
    judged = _some_lines(np.moveaxis(frame, axis, 0)).size
    found = oscillation(frame, axis) if judged else 0.0
    return found if found and found > min(_CARRIER, _FAINT_CARRIER + 6 / np.sqrt(judged)) else 0.0


def has_carrier(frame: Array, axis: int = 0) -> bool:
    """Whether the samples swing to and fro along `axis`, as RF does along depth."""
    return carrier_strength(frame, axis) > 0


def correlation(first: Array, second: Array) -> complex:
    """The normalised inner product of two arrays whose values are near one."""
    energy = np.vdot(first, first).real * np.vdot(second, second).real
    return complex(np.vdot(first, second) / np.sqrt(energy)) if energy else 0j


def centred(block: Array) -> Array:
    """Finite samples round zero, with a peak of one. Zeros are padding, and stay."""
    block = _unit(block)
    lit = block != 0
    if not lit.any():
        return block
    some = block[lit][:: max(1, block.size // 2**14) | 1]
    middle = np.median(some.real) + (1j * np.median(some.imag) if np.iscomplexobj(some) else 0)
    return _unit(np.subtract(block, middle, out=block, where=lit))


def interleaving(lines: Array) -> float:
    """How plainly I and Q alternate down the columns of real samples, from 0 to 1.

    I is unrelated to its own Q, but not to the next pair. No stationary signal is like that.
    """
    if len(lines) % 2 or len(lines) < 8 or lines.size < 4 * _LEAST_SAMPLES:
        return 0.0
    lines = lines[:4096, :: max(1, lines.size // 2**16) | 1]
    i, q = np.sign(centred(lines[::2])), np.sign(centred(lines[1::2]))
    own, across = correlation(i, q).real, correlation(q[:-1], i[1:]).real
    onward = correlation(i[:-1], i[1:]).real
    score = float(np.hypot(abs(across) - abs(own), max(onward, 0)))
    return score if abs(own) < 0.3 * score else 0.0


def carrier_is_lateral(frame: Array) -> bool:
    """Whether a frame looks transposed."""
    across = oscillation(frame, 1)
    return across > _CARRIER and across > 2 * oscillation(frame, 0)


def kernel_carrier_is_lateral(kernel: Array) -> bool:
    """Whether a PSF swings to and fro along its rows, and not down its columns."""
    if min(kernel.shape) < 5:
        return False
    power = np.abs(np.fft.fft2(_unit(kernel))) ** 2
    down, across = power.sum(axis=1), power.sum(axis=0)
    return bool(down[0] > 0.5 * down.max() and across[0] < 0.1 * across.max())


def neighbour_correlation(image: Array) -> Array:
    """How alike neighbours are, down and across. Speckle inherits both from its PSF."""
    image = _unit(image[:4096, :512])
    pairs = (np.vdot(image[:-1], image[1:]), np.vdot(image[:, :-1], image[:, 1:]))
    return np.array(pairs) / (np.vdot(image, image).real or 1.0)


def passes_dc(kernels: Array) -> bool:
    """Whether a PSF can make an image of one sign, as a Gaussian can and an RF pulse cannot."""
    kernels = _unit(kernels).reshape(-1, *kernels.shape[-2:])
    return bool(np.all(abs(kernels.sum(axis=(1, 2))) > 0.3 * abs(kernels).sum(axis=(1, 2))))


def has_one_phase(frame: Array) -> bool:
    """Whether complex samples lie along one direction, as a real image does and speckle cannot."""
    lines = _some_lines(frame)
    lines = lines - lines.mean()
    return bool(abs((lines**2).sum()) > 0.8 * np.vdot(lines, lines).real)


def is_smooth(frame: Array) -> bool:
    """Whether a real frame varies slowly down its columns, with no carrier either way."""
    lines = _phases(_some_lines(frame))
    energy = float(np.vdot(lines, lines))
    alike = energy >= _LEAST_SAMPLES and float(np.vdot(lines[1:], lines[:-1])) > 0.3 * energy
    return alike and not has_carrier(frame, 0) and not has_carrier(frame, 1)


def is_envelope(frame: Array) -> bool:
    """Whether a frame has lost its phase: an envelope, or a B-mode in grey levels or decibels."""
    if np.iscomplexobj(frame) and frame.imag.any():
        return False
    frame = frame.real
    if min(frame.shape) < 8 or frame.size < 4 * _LEAST_SAMPLES:
        return False
    if min(np.mean(frame < 0), np.mean(frame > 0)) > 0.01:
        return False
    if has_carrier(frame, 0) or has_carrier(frame, 1):
        return False
    lines = _some_lines(frame)
    above, below = lines.max() - np.median(lines), np.median(lines) - lines.min()
    lopsided = max(above, below) > 1.8 * min(above, below)
    return bool(lopsided) or is_smooth(frame) or is_smooth(frame.T)


def is_two_rf_frames(first: Array, second: Array) -> bool:
    """Whether two arrays each have a carrier, without being in quadrature as I and Q would be."""
    strengths = []
    for axis in range(first.ndim):
        pair = np.moveaxis(first + 1j * second, axis, 0).reshape(first.shape[axis], -1)
        strengths.append((carrier_strength(pair.real), pair))
    strength, pair = max(strengths, key=lambda found: found[0])
    lines = _phases(_some_lines(pair))
    turn = abs(correlation(lines[1:], lines[:-1]).imag)
    return strength > 0 and (turn < 0.1 or abs(correlation(lines.real, lines.imag)) > 0.25)


def mid_scale(samples: Array) -> float:
    """The power of two nearest to the mean: the zero of an offset-binary converter."""
    mean = float(samples.mean(dtype=np.float64))
    return 2.0 ** round(np.log2(mean)) if mean >= 1 else 0.0


def offset_of(frame: Array, whole: bool, margin: float = 0.02) -> float:
    """The value that stands for silence.

    It is a converter's mid-scale if that is within `margin` standard deviations of the mean.
    """
    mean, spread = float(frame.mean(dtype=np.float64)), float(frame.std(dtype=np.float64))
    chance = max(margin, 3 / np.sqrt(frame.size)) * spread
    if abs(mean - mid_scale(frame)) <= chance:
        return mid_scale(frame)
    return float(round(mean)) if whole else mean


def _some_lines(frame: Array) -> Array:
    """Enough columns to judge by, at an amplitude near one."""
    return _unit(np.ascontiguousarray(frame[:4096, :: max(1, frame.shape[1] // 32)]))


def _unit(array: Array) -> Array:
    with np.errstate(all="ignore"):
        array = array.astype(np.result_type(array, np.float64))
        array[~np.isfinite(array)] = 0
        array /= np.abs(array).max(initial=0.0) or 1.0
    return array


def _phases(lines: Array) -> Array:
    if not np.iscomplexobj(lines):
        lines = lines - np.median(lines, axis=0 if len(lines) >= 64 else None)
    size = np.abs(lines)
    return np.divide(lines, size, out=np.zeros_like(lines), where=size > 1e-12)
