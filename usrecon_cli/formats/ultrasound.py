"""Beamformed frames: checked to be RF or IQ, the right way round, and with their geometry."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.reading import InputSettings
from usrecon_cli.formats import signal
from usrecon_cli.formats.choose import FRAMES, suspected
from usrecon_cli.formats.contents import Contents, Stored
from usrecon_cli.formats.layout import IMAGE, UNUSED, Layout, arrange

log = logging.getLogger(__name__)

_TOO_FEW_LINES = 16
_CLEAR_CARRIER = 0.5
_OVERRIDE = "if that is mistaken, pass --set input.check_signal=false"


def beamformed(contents: Contents, stored: Stored, reading: InputSettings) -> Layout:
    """The layout of ultrasound frames, unless the file says that they are something else."""
    kind = stored.signal or suspected(stored)
    if reading.check_signal and kind == "channels":
        raise InputError(
            f"{stored} is raw channel data, not beamformed frames",
            "beamform it first" + ("" if stored.signal else f"; {_OVERRIDE}"),
        )
    if reading.check_signal and stored.signal == "traces":
        raise InputError(f"{stored} holds photoacoustic traces, not frames", "use usrecon pat")
    if reading.check_signal and stored.signal == "envelope":
        raise _phase_is_lost(f"the file marks {stored} as")
    layout = arrange(stored, IMAGE, contents.frames_last, reading.axes)
    if reading.axes is None and stored.axes is None:
        _check_frame_axis(layout, contents.frames_last)
    return layout


def examined(layout: Layout, reading: InputSettings, may_be_positive: bool) -> Layout:
    """Look at one frame: refuse an envelope, warn of a transposed one, and find any offset.

    `may_be_positive` says that the PSF is known, and can make an image of one sign.
    """
    stored, frame = layout.stored, layout.specimen
    if frame is None:
        return layout
    if signal.carrier_is_lateral(frame):
        swapped = {"depth": "lateral", "lateral": "depth"}
        log.warning(
            "%s: the carrier runs along the lateral axis, so the frames look transposed; "
            "if they are, pass --set input.axes=%s",
            *(stored.path, _written([swapped.get(axis, axis) for axis in layout.axes])),
        )
    if may_be_positive:
        return layout
    smooth = not layout.is_complex and signal.is_smooth(frame)
    if signal.is_envelope(frame) or (smooth and _is_named_or_in_decibels(stored, frame)):
        if reading.check_signal:
            raise _phase_is_lost(f"{stored} has no carrier, and looks like", f"; {_OVERRIDE}")
        return layout
    if smooth and reading.check_signal:
        log.warning(
            "%s: %s is real but has no carrier along depth; if it is an envelope, a B-mode image "
            "or half of an IQ signal, the result will mean little",
            *(stored.path, stored.label),
        )
    if not layout.is_complex and frame.min() >= 0 and (stored.dtype.kind == "u" or _swings(frame)):
        return without_offset(layout, frame)
    return layout


def without_offset(layout: Layout, frame: Array) -> Layout:
    """The layout with the level of silence, as `frame` shows it, taken off every frame."""
    offset = signal.offset_of(frame, whole=layout.stored.dtype.kind in "iu")
    log.info("%s: removed an offset of %g from %s", layout.stored.path, offset, layout.stored.label)
    return replace(layout, offset=offset)


def _check_frame_axis(layout: Layout, frames_last: bool) -> None:
    """Refuse a cine whose frames seem to lie along the other end than its format's."""
    stored, (rows, columns) = layout.stored, layout.shape
    if "complex" in layout.axes and stored.leaf == "rf":
        raise InputError(
            f"{stored} is called RF, but ends in an axis of two, as IQ would",
            "say which it is with --set input.axes=[depth,lateral,frame] or "
            "[depth,lateral,complex], with any other axes in their places",
        )
    # Read from the other end, the frames would be `count` long and there would be `edge` of them.
    edge, middle = (rows, columns) if frames_last else (columns, rows)
    frame = layout.specimen if layout.count >= max(32, edge) else None
    if frame is None or (axial := signal.oscillation(frame, 0)) > _CLEAR_CARRIER:
        return
    is_native = stored.name in FRAMES.names and not frames_last
    too_thin = edge < _TOO_FEW_LINES and min(middle, layout.count) >= max(4 * edge, 32)
    order = ["frame", *IMAGE] if frames_last else [*IMAGE, "frame"]
    reading = f"{stored} is read as {layout.count} frames of {rows} x {columns}"
    other_end = f"its frames seem to be on the {'first' if frames_last else 'last'} axis"
    remedy = f"pass --set input.axes={_written(order)}, or {_written(layout.axes)} if they are not"
    crossing = _oscillation_from_other_end(layout, frame, frames_last)
    no_carrier = not signal.has_carrier(frame, 0)
    if (too_thin and no_carrier and not is_native) or crossing > max(
        _CLEAR_CARRIER / 2, 1.4 * axial
    ):
        raise InputError(f"{reading}, but {other_end}", remedy)
    if no_carrier and min(layout.count, middle) > 3 * edge:
        log.warning("%s: %s, but %s; %s", stored.path, reading, other_end, remedy)


def _oscillation_from_other_end(layout: Layout, frame: Array, frames_last: bool) -> float:
    """Along the axis that would be depth if the frames were at the other end."""
    rows, columns = layout.shape
    if frames_last:
        return signal.oscillation(frame, 1) if 4 * rows < columns else 0.0
    if layout.is_complex or layout.count < rows:
        return 0.0
    middle = range(layout.count)[max(0, layout.count // 2 - 32) :][:64]
    return signal.oscillation(np.stack([layout.read(index)[:, 0] for index in middle]), 0)


def _is_named_or_in_decibels(stored: Stored, frame: Array) -> bool:
    """Speckle in decibels has a spread of 5.6 or more, and deep nulls but no tall peaks."""
    low, middle, high = np.percentile(frame.astype(np.float64), [0.5, 50, 99.5])
    in_decibels = 15 < high - low < 150 and middle - low > 1.2 * (high - middle)
    return suspected(stored) == "envelope" or (in_decibels and stored.name not in FRAMES.names)


def _swings(frame: Array) -> bool:
    return signal.has_carrier(frame, 0) or signal.has_carrier(frame, 1)


def _written(axes: list[str] | tuple[str, ...]) -> str:
    return f"[{','.join(axis for axis in axes if axis != UNUSED)}]"


def _phase_is_lost(subject: str, more: str = "") -> InputError:
    return InputError(
        f"{subject} an envelope or a B-mode image, which has lost the phase that the methods need",
        f"export the RF or IQ data, from before envelope detection{more}",
    )
