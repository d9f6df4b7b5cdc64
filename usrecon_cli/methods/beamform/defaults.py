"""What `auto` chooses: the band, the aperture and the grid."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.channels import Acquisition, ChannelData
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory
from usrecon_cli.config.schema.beamform import Beamforming
from usrecon_cli.methods.beamform.autofocus import focusing_speed
from usrecon_cli.methods.beamform.beamformer import Beamformer
from usrecon_cli.operators import fft
from usrecon_cli.operators.channels.das import WINDOWS
from usrecon_cli.operators.channels.echoes import FILL, directivity
from usrecon_cli.operators.channels.transmit import focus_of, grating_angle, ray_angles

log = logging.getLogger(__name__)

_BAND = (0.1, 1.9)
"""Times the echoes' centre frequency."""
_PULSE_EDGE = 1.3
"""The highest strong frequency of a usual pulse, over its centre frequency."""
_PHASED_PITCH = 0.6
"""In wavelengths. Elements this close see the whole sector."""
_PHASED_F_NUMBER = 0.35
"""It takes in the whole sector, and leaves out the ghosts at grazing angles."""
_WIDEST = math.radians(45)
"""Half of the widest sector that is drawn unasked."""
_STEEPEST = math.radians(60)
"""Rays steeper than this carry too little to set the lateral sampling."""
_MISMATCH = 2.3
"""Harmonic imaging doubles the frequency, and attenuation may halve it."""
_SEGMENT = 128


def resolve(data: ChannelData, keys: Beamforming, precision: str) -> Beamformer:
    """The beamformer that `keys` ask for. It reads a frame only if some `auto` needs one."""
    acquisition, samples = data.acquisition, data.frames.shape[-1]
    frequency = keys.center_frequency or acquisition.center_frequency
    if keys.band == "auto" or frequency is None:
        measured = _echo_frequency(acquisition, data.frames.sample(1))
        frequency = frequency or measured
        if not 1 / _MISMATCH < measured / frequency < _MISMATCH:
            log.warning(
                "the echoes centre on %.3g Hz, far from the stated %.3g Hz; "
                "check beamform.center_frequency and beamform.sampling_frequency",
                *(measured, frequency),
            )
        keys = keys.resolve(band=_band(acquisition, measured))
    acquisition = replace(acquisition, center_frequency=frequency)
    keys = keys.replace(center_frequency=frequency)
    _check_band(acquisition, keys.band)

    if keys.sound_speed == "auto":
        trial = keys.replace(signal="iq", depth="auto", lateral="auto", spacing="auto")
        trial = trial.replace(f_number="auto", window="tukey")
        speed = focusing_speed(_on_grid(acquisition, samples, trial, "float32"), data.frames)
    else:
        speed = keys.sound_speed or acquisition.sound_speed
    beamformer = _on_grid(acquisition.at_speed(speed), samples, keys, precision)
    _check_grid(beamformer)
    return beamformer


def _on_grid(acquisition: Acquisition, samples: int, keys: Any, precision: str) -> Beamformer:
    wavelength = acquisition.sound_speed / keys.center_frequency
    is_rf = acquisition.demodulation_frequency is None and _nyquist_zone(acquisition)[0] == 0
    is_rf = is_rf and (keys.spacing == "auto" or _holds_rf(keys.spacing[0], wavelength))
    keys = keys.replace(sound_speed=acquisition.sound_speed).resolve(
        signal="rf" if is_rf else "iq",
        f_number=_f_number(acquisition, wavelength),
        depth=_recorded_depths(acquisition, samples),
    )
    if keys.lateral == "auto":
        keys = keys.replace(lateral=_lit_laterals(acquisition, wavelength, keys.depth[1]))
    if keys.spacing == "auto":
        keys = keys.replace(spacing=_spacing(acquisition, keys))
    return Beamformer(acquisition, samples, keys, precision)


def _holds_rf(axial_spacing: float, wavelength: float) -> bool:
    return axial_spacing <= wavelength / (4 * _PULSE_EDGE)


def _nyquist_zone(acquisition: Acquisition) -> tuple[float, float]:
    """The frequencies that the samples stand for."""
    half, centre = 0.5 / acquisition.dt, acquisition.center_frequency or 0.0
    if acquisition.demodulation_frequency is not None:
        middle = acquisition.demodulation_frequency or centre
        return max(0.0, middle - half), max(middle, half) + half
    return centre // half * half, (centre // half + 1) * half


def _echo_frequency(acquisition: Acquisition, frames: list[Array]) -> float:
    """The centroid of the top of the spectrum. Every stretch of a trace counts alike, so that the
    ringing after the transmit does not decide it."""
    low, high = _nyquist_zone(acquisition)
    if not frames:
        return acquisition.center_frequency or (low + high) / 2
    traces = frames[0].reshape(-1, frames[0].shape[-1])
    traces = traces[traces.any(axis=1)]
    size = min(_SEGMENT, traces.shape[1])
    pieces = traces[:: -(-len(traces) // 64), : traces.shape[1] // size * size].reshape(-1, size)
    pieces = pieces.astype(np.complex128)
    if acquisition.demodulation_frequency is None:
        pieces -= pieces.mean(axis=1, keepdims=True)
    power = np.abs(fft.fft(pieces * np.hanning(size), [1])) ** 2
    energy = power.sum(axis=1)
    power = (power / (energy + energy.mean() + 1e-300)[:, None]).sum(axis=0)
    bins = np.arange(size) / (size * acquisition.dt) + (acquisition.demodulation_frequency or 0.0)
    frequencies = low + (bins - low) % (1 / acquisition.dt)
    power[(frequencies > high) | (frequencies < high / 16)] = 0
    top = np.maximum(power - power.max() / 4, 0)
    return _rounded(top @ frequencies / top.sum() if top.any() else (low + high) / 2)


def _band(acquisition: Acquisition, centre: float) -> tuple[float, float]:
    low, high = _nyquist_zone(acquisition)
    low, high = max(low, _BAND[0] * centre), min(high, _BAND[1] * centre)
    return float(math.ceil(low)), float(math.floor(high))


def _is_flat(acquisition: Acquisition) -> bool:
    return bool(np.ptp(acquisition.positions[:, 0]) < acquisition.pitch)


def _is_phased(acquisition: Acquisition, wavelength: float) -> bool:
    return _is_flat(acquisition) and acquisition.pitch <= _PHASED_PITCH * wavelength


def _f_number(acquisition: Acquisition, wavelength: float) -> float:
    """The aperture ends where an element is 3 dB down at the top of the pulse's band."""
    if _is_phased(acquisition, wavelength):
        return _PHASED_F_NUMBER
    angles = np.linspace(0.05, np.pi / 2, 500)
    width = acquisition.element_width or FILL * acquisition.pitch
    gains = directivity(np.sin(angles), np.cos(angles), width, wavelength / _PULSE_EDGE)
    return round(0.5 / math.tan(angles[np.argmax(gains < 0.5**0.5)]), 2)


def _recorded_depths(acquisition: Acquisition, samples: int) -> tuple[float, float]:
    """From the array's face, or the first sample, to the deepest echo in the record."""
    face = acquisition.positions[:, 0]
    start = acquisition.t0 - np.nanmean(acquisition.delays, axis=1).min()
    near, far = acquisition.sound_speed / 2 * (start + np.array([0, samples * acquisition.dt]))
    return _rounded(face.min() + max(near, 0.0)), _rounded(face.max() + far)


def _span(acquisition: Acquisition) -> tuple[float, float]:
    laterals = acquisition.positions[:, 1]
    return _rounded(laterals.min()), _rounded(laterals.max())


def _lit_laterals(acquisition: Acquisition, wavelength: float, depth: float) -> tuple[float, float]:
    """The width of a linear array; for a sector, as far as its beams go."""
    is_phased = _is_phased(acquisition, wavelength)
    is_sector, ends = is_phased or not _is_flat(acquisition), list(_span(acquisition))
    for transmit in range(len(acquisition.delays)):
        points, angles = ray_angles(acquisition, transmit)
        if focus := focus_of(acquisition, transmit):
            points, angles = focus.start[None], np.arctan2(*focus.direction[::-1, None])
        elif is_phased and len(angles) == 1:
            angles = np.array([-_WIDEST, _WIDEST])
        if is_sector or np.ptp(angles) > grating_angle(acquisition, wavelength) / 2:
            reach = (depth - points[:, 0]) * np.sin(angles.clip(-_WIDEST, _WIDEST))
            ends += list(points[:, 1] + reach)
    return _rounded(min(ends)), _rounded(max(ends))


def _spacing(acquisition: Acquisition, keys: Any) -> tuple[float, float]:
    """Nyquist's limit for the band, at the steepest rays out and back."""
    (low, high), centre, speed = keys.band, keys.center_frequency, acquisition.sound_speed
    back = math.atan2(WINDOWS[keys.window][1], 2 * keys.f_number)
    back += float(np.abs(np.arcsin(acquisition.normals[:, 1])).max())
    out = 0.0
    for transmit, delays in enumerate(acquisition.delays):
        alone = np.isfinite(delays).sum() == 1
        spread = grating_angle(acquisition, speed / centre) if alone else 0.0
        out = max(out, float(np.abs(ray_angles(acquisition, transmit)[1]).max()) + spread)
    out, back = min(out, _STEEPEST), min(back, _STEEPEST)
    lowest = low * (math.cos(out) + math.cos(back)) / 2
    axial = high if keys.signal == "rf" else max(high - centre, centre - lowest, centre / 2)
    lateral = high * (math.sin(out) + math.sin(back))
    return _rounded(speed / (4 * axial), 3), _rounded(speed / (2 * lateral), 3)


def _check_band(acquisition: Acquisition, band: Any) -> None:
    low, high = _nyquist_zone(acquisition)
    if band[0] < low - 1 or band[1] > high + 1 or band[1] - band[0] < (high - low) / 100:
        raise InputError(
            f"beamform.band is {band[0]:g} to {band[1]:g} Hz, "
            f"but the samples hold {low:g} to {high:g} Hz",
            "give a band within that, in Hz and not MHz",
        )


def _check_grid(beamformer: Beamformer) -> None:
    keys, acquisition = beamformer.keys, beamformer.acquisition
    near, far = _recorded_depths(acquisition, beamformer.samples)
    left, right = _span(acquisition)
    for name, (low, high) in {"depth": (near, far), "lateral": (left - far, right + far)}.items():
        first, last = getattr(keys, name)
        if last < low or first > high:
            raise InputError(
                f"beamform.{name} is {first:g} to {last:g} m, "
                f"but the traces reach only {low:.3g} to {high:.3g} m",
                "give a range within that, or check beamform.t0 and beamform.sampling_frequency",
            )
    if keys.signal == "rf" and not _holds_rf(keys.spacing[0], beamformer.wavelength):
        log.warning("RF aliases at this beamform.spacing; make it finer, or set beamform.signal=iq")
    rows, columns = beamformer.grid.shape
    require_memory(
        beamformer.memory,
        f"beamforming {rows} x {columns} pixels",
        "narrow beamform.depth or beamform.lateral, or widen beamform.spacing",
    )


def _rounded(value: float, digits: int = 4) -> float:
    return round(float(f"{value:.{digits}g}"), 9)
