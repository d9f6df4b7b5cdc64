"""The analytic signal along depth, and its modulus."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, complex_dtype
from usrecon_cli.operators import fft


def analytic(frame: Array) -> Array:
    """IQ as it is; RF plus i times its Hilbert transform.

    The depth axis is padded to twice its length, or a shallow echo would wrap to the bottom.
    """
    if np.iscomplexobj(frame):
        return frame
    signal = frame.astype(complex_dtype(frame.dtype))
    if peak := max(float(frame.max()), -float(frame.min())):
        padded = np.zeros((fft.fast_size(2 * len(frame)), *frame.shape[1:]), signal.real.dtype)
        np.divide(frame, peak, out=padded[: len(frame)])  # so that the FFT's sums cannot overflow
        spectrum = fft.rfft(padded, [0])
        spectrum *= -1j
        spectrum[0] = spectrum[-1] = 0
        np.multiply(fft.irfft(spectrum, len(padded), [0])[: len(frame)], peak, out=signal.imag)
    return signal


def envelope(frame: Array) -> Array:
    """The linear envelope of an RF or IQ frame."""
    return np.abs(analytic(frame))
