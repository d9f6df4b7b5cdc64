"""DC offsets and blank regions in beamformed frames.

Each frame is judged alone, so the outcome does not depend on which frames were selected. A frame
without a significant offset is returned untouched.
"""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Sampling, Scan
from usrecon_cli.base.psf import Psf
from usrecon_cli.formats import signal

log = logging.getLogger(__name__)

_SEGMENTS = 24
"""Of a line. Their means scatter about the offset, which gives its standard error."""
_LEAST_ROWS = 6
_ENOUGH_ROWS = 32
"""Fewer give no standard error to rely on, so only an offset above the signal is removed."""
_FLAT_RUN = 8
"""So many equal samples in a row are padding or saturation, not echoes."""
_SIGNIFICANT = 6.0
"""Standard errors."""
_NEGLIGIBLE = 0.01
"""As a part of the typical amplitude."""
_QUIETEST = 1e-3
"""No segment is weighted as if it had less than this part of the typical variance."""
_LINE_SWEEPS = 12


def prepared(scan: Scan, settings: Any, name: str = "the data", psf: Psf | None = None) -> Scan:
    """The scan as every command sees it: NaN padding is blank, and DC offsets are removed.

    `input.offset` and `normalize` may keep the offsets. `name` starts the messages. `psf` is one
    that is known to describe the frames, where the scan has none.
    """
    choice = settings.input.offset if hasattr(settings, "input") else "auto"
    remove = choice == "remove" or (choice == "auto" and getattr(settings, "normalize", True))
    frames, psf = scan.frames, None if choice == "remove" else scan.psf or psf
    said: set[str] = set()
    clean: set[int] = set()

    def say(topic: str, level: int, text: str) -> None:
        if topic not in said:
            said.add(topic)
            log.log(level, "%s: %s", name, text)

    def unlevelled(index: int) -> Array:
        frame = frames.read(index)
        if scan.sampling is None and (filled := without_nan_padding(frame)) is not frame:
            frame = filled
            say("padding", logging.INFO, "NaN round the edge of the frames is read as blank")
        return frame

    def read(index: int) -> Array:
        frame = unlevelled(index)
        if choice == "keep" or index in clean or not np.isfinite(frame).all():
            return frame
        if scan.sampling is None:
            level, found = _level(frame, psf)
        else:
            level, found = _level_measurements(frame, scan.sampling, psf)
        if not found:
            clean.add(index)
        elif remove:
            say("offset", logging.INFO, f"removed {found}")
        else:
            remedy = "pass --set input.offset=remove to take it off"
            say("offset", logging.WARNING, f"normalize is false, so {found} stays; {remedy}")
        return level if remove else frame

    return replace(scan, frames=replace(frames, read=read, unlevelled=unlevelled))


def without_offsets(frame: Array, psf: Psf | None = None) -> Array:
    """One frame (depth, lateral) without its DC offsets, unless `psf` makes them signal."""
    return _level(frame, psf)[0]


def offset_in(frame: Array, psf: Psf | None = None) -> str | None:
    """The offsets of a frame in words; None if it has none."""
    return _level(frame, psf)[1]


def without_nan_padding(frame: Array) -> Array:
    """The frame with zeros for NaN, if all of that reaches in from its edges, as round a sector."""
    missing = np.isnan(frame)
    if frame.ndim != 2 or not min(frame.shape) <= missing.sum() < frame.size:
        return frame
    reached = np.zeros_like(missing)
    for axis in (0, 1):
        reached |= np.logical_and.accumulate(missing, axis)
        reached |= np.flip(np.logical_and.accumulate(np.flip(missing, axis), axis), axis)
    return np.where(missing, 0, frame) if np.array_equal(reached, missing) else frame


def _level(frame: Array, psf: Psf | None) -> tuple[Array, str | None]:
    """The frame without its offsets, and their description if it had any."""
    if len(frame) < _LEAST_ROWS or _dc_is_signal(frame, psf):
        return frame, None
    flat = _runs(frame[1:] == frame[:-1]) | _runs(((frame[:, 1:] == 0) & (frame[:, :-1] == 0)).T).T
    offsets, typical = _estimate(frame, flat)
    if not offsets.any():
        return frame, None
    level = frame - offsets.astype(frame.dtype)
    level[flat & ((frame == 0) | (np.abs(level) <= typical / 4) | flat.all(axis=0))] = 0
    if _is_an_image(frame, level, psf):
        return frame, None
    return level, _described(offsets)


def _dc_is_signal(frame: Array, psf: Psf | None) -> bool:
    return psf is not None and not np.iscomplexobj(frame) and signal.passes_dc(psf.kernels)


def _is_an_image(frame: Array, level: Array, psf: Psf | None) -> bool:
    """Whether the mean belongs to a picture: there is no carrier, or no random phase."""
    if np.iscomplexobj(frame):
        return signal.has_one_phase(level) or (psf is not None and not level.any())
    return psf is None and not signal.has_carrier(level) and signal.is_envelope(frame)


def _runs(same: Array) -> Array:
    """The samples in long runs down the columns, given which of them equal the next."""
    inside = np.zeros_like(same, shape=(len(same) + 1, same.shape[1]))
    count = len(inside) - _FLAT_RUN + 1
    if count > 0 and same.any():
        starts = same[:count].copy(order="K")
        for step in range(1, _FLAT_RUN - 1):
            starts &= same[step : step + count]
        for step in range(_FLAT_RUN if starts.any() else 0):
            inside[step : step + count] |= starts
    return inside


def _estimate(frame: Array, flat: Array) -> tuple[Array, float]:
    """The offset of each line, zero where none is significant, and the typical amplitude.

    It is a mean over segments, weighted by inverse variance: quiet regions show an offset best.
    """
    none = np.zeros(frame.shape[1], np.result_type(frame, np.float64))
    if flat.all():  # a dropped frame, filled with the offset
        return none + frame[0] * (frame == frame[0]).all(), 0.0
    if np.mean(flat & (frame != 0)) > 0.5:  # sparse echoes without noise
        rest = _middle(frame[flat & (frame != 0)])
        if np.mean(frame == rest) > 0.5:
            return none + rest, 0.0
    start = _middle(frame[~flat] if flat.any() else frame.ravel())
    centred = np.where(flat, 0, frame - start)
    scale = float(np.abs(centred).max())
    if not 0 < scale < np.inf:
        return none, 0.0
    means, variances, cover = _segments(centred / scale, ~flat)
    if not variances[cover > 0].any():
        return none, 0.0
    typical = float(np.median(variances[(cover > 0) & (variances > 0)]))
    weights = cover**4 / (variances + _QUIETEST * typical)
    weights /= weights.sum()
    least = (_NEGLIGIBLE if len(frame) >= _ENOUGH_ROWS else 2.0) * typical**0.5

    mean = (weights * means).sum()
    departures = weights * (means - mean)
    error = _error(departures.sum(axis=1), weights.sum(axis=1))
    common = start + scale * mean
    if abs(common) <= scale * max(_SIGNIFICANT * error, least):
        common = 0
    elif np.array_equal(frame, np.round(frame)):
        common = _whole(common, scale * max(4 * error, _NEGLIGIBLE * typical**0.5))

    # Neighbours may be quiet where a line is not, so each line's mean is tested on its own scatter.
    totals = np.maximum(weights.sum(axis=0), 1e-300)
    lit = weights.any(axis=0)
    own = departures.sum(axis=0) / totals
    errors = _error(departures - weights * own, weights) / totals
    errors = np.maximum(errors, max(np.median(errors[lit]), least))
    scores = np.abs(own) / errors
    if np.median(scores[lit]) ** 2 > 2 + _SIGNIFICANT**2 / lit.sum():
        apart = lit
    else:
        apart = scores > _SIGNIFICANT + 2
    lines = start + scale * (mean + own)
    if apart.any() and not apart[lit].all():  # the few must not shift the others
        return _apart_from(frame, flat, apart, lines), scale * typical**0.5
    return np.where(apart, lines, common + none), scale * typical**0.5


def _apart_from(frame: Array, flat: Array, apart: Array, lines: Array) -> Array:
    offsets = lines.copy()
    offsets[~apart] = _estimate(frame[:, ~apart], flat[:, ~apart])[0]
    return offsets


def _segments(frame: Array, live: Array) -> tuple[Array, Array, Array]:
    """The mean, the local variance and the live part of overlapping Hann-tapered segments."""
    hop = max(len(frame) // _SEGMENTS, min(8, len(frame) // _LEAST_ROWS))
    rise = (np.sin(np.pi / 2 * (np.arange(hop) + 0.5) / hop) ** 2 / hop).astype(frame.real.dtype)

    def tapered(values: Array) -> Array:
        blocks = values[: len(values) // hop * hop].reshape(-1, hop, values.shape[1])
        halves = (np.einsum("bkc,k->bc", blocks, taper) for taper in (rise, rise[::-1]))
        return np.add(next(halves)[:-1], next(halves)[1:], dtype=np.result_type(values, float))

    cover = tapered(live.astype(rise.dtype))
    means = tapered(frame) / np.maximum(cover, 1e-9)
    power = np.maximum(tapered(np.abs(frame) ** 2) - cover * np.abs(means) ** 2, 0)
    return means, _blurred(power) / np.maximum(_blurred(cover), 1e-9), cover


def _blurred(values: Array) -> Array:
    """Sums over neighbouring segments, so that a weight hardly depends on its own samples."""
    padded = np.pad(values, [(1, 1), (2, 2)])
    down = padded[:-2] + padded[1:-1] + padded[2:]
    return np.sum([down[:, shift : shift + values.shape[1]] for shift in range(5)], axis=0)


def _error(departures: Array, weights: Array) -> Array:
    """The standard error of weighted sums down the columns. Overlap doubles the variance."""
    count = weights.sum(axis=0) ** 2 / np.maximum((weights**2).sum(axis=0), 1e-300)
    return np.sqrt(2 * (np.abs(departures) ** 2).sum(axis=0) * count / np.maximum(count - 1, 1e-3))


def _middle(values: Array) -> Any:
    """One of the values near their median."""
    some = np.sort(values[:: max(1, len(values) // 4096) | 1])
    return some[len(some) // 2]


def _whole(offset: complex, margin: float) -> complex:
    """A converter's mid-scale, or else a whole count, if either lies within `margin`."""
    if np.iscomplexobj(offset):
        return complex(_whole(offset.real, margin), _whole(offset.imag, margin))
    mid_scale = signal.mid_scale(np.array(offset))
    rounder = [mid_scale, round(offset.real)] if mid_scale >= 8 * margin else [round(offset.real)]
    return next((value for value in rounder if abs(value - offset) <= margin), offset)


def _level_measurements(
    measurements: Array, sampling: Sampling, psf: Psf | None
) -> tuple[Array, str | None]:
    """Compressed measurements without the offsets of their frame, as back-projection shows them."""
    kept = sampling.kept
    if _dc_is_signal(measurements, psf) or measurements.shape != (kept.sum(),):
        return measurements, None
    if len(kept) < _LEAST_ROWS or not measurements.any():
        return measurements, None
    from scipy.fft import dctn, idctn

    mixes = sampling.transform == "dct"

    def measure(lines: Array) -> Array:
        frame = sampling.signs * lines
        return (dctn(frame, norm="ortho") if mixes else frame)[kept]

    def project_back(values: Array) -> Array:
        frame = np.zeros(kept.shape, values.dtype)
        frame[kept] = values
        return sampling.signs * (idctn(frame, norm="ortho") if mixes else frame)

    level = measurements.astype(np.result_type(measurements, np.float64))
    back = project_back(level)
    offsets = np.zeros(kept.shape[1], level.dtype)
    for _ in range(_LINE_SWEEPS if mixes else 1):
        step = _estimate(back, back == 0)[0] * (1 / kept.mean() if mixes else 1)
        if not step.any():
            break
        offsets += step
        level -= measure(step)
        back = project_back(level)
    if not offsets.any() or (np.iscomplexobj(back) and signal.has_one_phase(back)):
        return measurements, None
    return level.astype(measurements.dtype), _described(offsets)


def _described(offsets: Array) -> str:
    if (offsets == offsets[0]).all():
        return f"a DC offset of {offsets[0]:.5g}"
    return f"a DC offset of up to {np.abs(offsets).max():.5g}, line by line"
